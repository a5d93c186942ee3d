site_name: spanwise
site_description: A batched constituency parser for CPU and GPU
site_dir: build/site
use_directory_urls: false
strict: true

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [parser]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]

nav:
  - index.md
  - Start:
      - install.md
      - tutorial.md
      - shipped-models.md
      - coming-from.md
  - Parse:
      - parsing.md
      - server.md
      - roles.md
      - extraction.md
      - tables.md
      - search.md
      - study.md
      - measures.md
      - spacy.md
      - queries.md
      - chunking.md
      - grammars.md
      - gpu.md
  - Train:
      - own-treebank.md
      - training.md
      - kinds.md
      - evaluation.md
      - experiments.md
      - own-parts.md
      - engine.md
  - Look up:
      - labels.md
      - commands.md
      - api.md
      - config.md
      - formats.md
      - accuracy.md
      - performance.md
      - citing.md
      - architecture.md
