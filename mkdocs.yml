# The site must be readable from file://. So pages link to files, and there is no search, which needs a server.
site_name: mfgp
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # it comes from a CDN; Pygments colours the code at build time
  navigation_depth: 3

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [dataclasses, docs/reference/extension.py]  # ours needs the constructors that the first makes
            filters: ["!^_"]
            # Only mfgp is loaded, so nothing is inherited from torch, GPyTorch or scikit-learn.
            inherited_members: true
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
            show_attribute_values: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            heading_level: 2

nav:
  - index.md
  - Start:
      - tutorial.md
      - staffing.md
      - which-method.md
      - pitfalls.md
      - coming-from.md
  - Command line:
      - cli.md
      - tables.md
      - report.md
  - Models:
      - kriging.md
      - few-runs.md
      - fusion.md
      - hard-responses.md
      - fields.md
      - noise.md
      - trust.md
      - diagnostics.md
      - kernel-regression.md
      - many-fits.md
      - large-designs.md
      - torch.md
      - gpytorch.md
  - Simulation studies:
      - design.md
      - running.md
      - search.md
      - risk.md
      - inference.md
      - calibration.md
      - steady-state.md
      - queueing.md
  - Reference:
      - reference/mfgp.md
      - reference/calibration.md
      - reference/design.md
      - reference/diagnostics.md
      - reference/kernels.md
      - reference/likelihoods.md
      - reference/plot.md
      - reference/queueing.md
      - reference/search.md
      - reference/steady_state.md
  - Internals:
      - method.md
      - model-file.md
      - code-map.md
      - extending.md
  - Measurements:
      - accuracy.md
      - performance.md
      - reproduction.md
      - experiments.md
