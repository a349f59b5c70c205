site_name: jmoead
site_description: Multi-objective optimisation by decomposition in JAX
site_dir: build/site
strict: true
# With this and no web fonts, the site opens from a folder, without a network.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, toc.follow]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }

extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_", "!^(aux_of|with_counts|with_info)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_heading: true
            show_source: false

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: files/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - start/researcher.md
      - start/jax.md
      - start/engineer.md
      - upgrading.md
  - Guides:
      - Problems:
          - guides/own-problems.md
          - guides/variables.md
          - guides/simulators.md
          - guides/noise.md
          - guides/problems.md
      - Searching:
          - guides/running.md
          - guides/auto.md
          - guides/surrogate.md
          - guides/aspiration.md
          - guides/many-variables.md
          - guides/devices.md
          - guides/commands.md
      - Results:
          - guides/results.md
          - guides/indicators.md
      - Research:
          - guides/studies.md
          - guides/algorithms.md
          - guides/papers.md
          - guides/baselines.md
          - guides/extending.md
  - Measurements:
      - measurements/performance.md
      - measurements/auto.md
      - measurements/reproduction.md
      - measurements/small-budgets.md
      - measurements/noise.md
      - measurements/variables.md
      - measurements/aspiration.md
      - measurements/many-variables.md
      - measurements/indicators.md
      - measurements/gpu.md
  - Reference:
      - reference/jmoead.md
      - reference/variables.md
      - reference/algorithms.md
      - reference/parts.md
      - reference/problems.md
      - reference/indicators.md
      - reference/sorting.md
      - reference/plot.md
      - reference/commands.md
  - Contributing:
      - files/CONTRIBUTING.md
      - architecture.md
