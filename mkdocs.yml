site_name: lassors
site_description: Fast, certified sparse regression for Python
use_directory_urls: false # so that site/index.html works without a server

theme:
  name: readthedocs

nav:
  - index.md
  - tutorial.md
  - Moving to lassors:
      - from-scikit-learn.md
      - from-glmnet.md
  - Guide:
      - choosing.md
      - inference.md
      - raw-tables.md
      - tables-and-plots.md
      - survival.md
      - groups.md
      - insurance.md
      - quantiles.md
      - losses.md
      - constraints.md
      - genotypes.md
      - export.md
      - objectives.md
      - certificates.md
      - inputs.md
      - solvers.md
      - reproductions.md
      - large-data.md
      - performance.md
      - architecture.md
  - Reference:
      - reference/functions.md
      - reference/matrices.md
      - reference/results.md
      - reference/estimators.md
      - reference/solvers.md

markdown_extensions:
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

validation:
  omitted_files: warn
  anchors: warn
