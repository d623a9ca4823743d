site_name: covsis
site_description: Analytic covariances of two-point statistics, as CosmoSIS modules
strict: true
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
use_directory_urls: false
hooks:
  - scripts/site_pages.py
  - scripts/tutorials.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/docs]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 100
            members_order: source
            inherited_members: true
            merge_init_into_class: false
            docstring_section_style: list
            filters: ["!^_"]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
extra_css:
  - assets/style.css
  - assets/code.css
extra_javascript:
  - assets/mathjax.js
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js

nav:
  - index.md
  - installation.md
  - Tutorials:
      - tutorials/first-covariance.md
      - tutorials/euclid-forecast.md
      - tutorials/data-file.md
      - tutorials/attach-and-iterate.md
  - Start:
      - getting-started.md
      - standard-library.md
      - conventions.md
      - checks.md
      - onecovariance.md
  - Survey and statistics:
      - survey.md
      - masks.md
      - map-files.md
      - catalogues.md
      - statistics.md
      - galaxies.md
      - hod.md
      - clustering-redshifts.md
      - data-files.md
      - euclid.md
  - Your own ingredients:
      - ingredients.md
      - new-tracers.md
      - custom-statistics.md
  - Results and fits:
      - output.md
      - python.md
      - likelihood.md
      - iterate.md
      - library-model.md
      - s8-example.md
  - Reference:
      - Options: options.md
      - api.md
      - command.md
      - input-files.md
      - model.md
      - complete-model.md
      - super-sample.md
      - architecture.md
  - Evidence:
      - validation.md
      - validation-surveys.md
      - validation-galaxies.md
      - validation-mocks.md
      - performance.md
