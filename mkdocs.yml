# `make docs` builds the manual into build/docs. Paths under `nav` start at the repository's root,
# and docs/builder/pages.py adds a page for each package to "API reference".
site_name: mubridge
site_dir: build/docs
strict: true
use_directory_urls: false # so that the pages open from disk

theme:
  name: readthedocs
  custom_dir: docs/builder/theme
  highlightjs: false # it would be fetched from the internet
  navigation_depth: 2

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/builder/pages.py

plugins:
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [train, export, edge_runtime, firmware_bridge]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/builder/records.py]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Overview: README.md
  - Using it:
      - docs/how-it-works.md
      - docs/getting-started.md
      - docs/safety.md
      - docs/wearer.md
      - docs/board.md
      - hardware/README.md
      - docs/rig.md
  - Models:
      - docs/recordings.md
      - docs/training.md
      - docs/methods.md
      - docs/reproducing.md
      - docs/export.md
      - docs/model-file.md
  - Measurements:
      - docs/results.md
      - docs/performance.md
  - Programming:
      - examples/README.md
      - docs/development.md
  - API reference:
      - docs/api.md
