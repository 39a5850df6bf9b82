"""Speed, memory and accuracy, measured side by side with other libraries in one run."""
