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
  - Overview: index.md
  - installation.md
  - upgrading.md
  - Tutorials:
      - tutorials/first-covariance.md
      - tutorials/euclid-forecast.md
      - tutorials/data-file.md
      - tutorials/attach-and-iterate.md
  - How to:
      - Describe a survey: survey.md
      - Use a mask: masks.md
      - Choose the mask coupling: mask-coupling.md
      - Count a catalogue: catalogues.md
      - Choose statistics: statistics.md
      - Use pseudo-C(ℓ): pseudo-cl.md
      - Add galaxies: galaxies.md
      - Use a halo occupation: hod.md
      - Use a data file: data-files.md
      - Use Euclid's files: euclid.md
      - Read the output: output.md
      - Work in Python: python.md
      - Fit data: likelihood.md
      - Iterate the covariance: iterate.md
      - Attach to the standard library: standard-library.md
      - Give your own ingredients: ingredients.md
      - Add a tracer: new-tracers.md
      - Move from OneCovariance: onecovariance.md
  - The model:
      - model.md
      - complete-model.md
      - super-sample.md
      - library-model.md
      - s8-example.md
      - validation.md
      - validation-mocks.md
      - validation-surveys.md
  - Reference:
      - conventions.md
      - Options: options.md
      - api.md
      - command.md
      - input-files.md
      - checks.md
      - performance.md
      - architecture.md
