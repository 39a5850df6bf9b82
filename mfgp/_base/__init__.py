"""What every layer may use: errors, checks of arguments, array types, words, markup and safe writing."""
