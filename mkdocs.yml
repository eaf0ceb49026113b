site_name: llg-fenicsx
site_dir: results/site
use_directory_urls: false
strict: true
exclude_docs: "*.py"
hooks: [docs/pages.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocs-jupyter: {execute: true, cache: false, allow_errors: false, include: ["*.ipynb"], include_source: true}
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/pages.py:Examples"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            show_signature_annotations: false
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, warnings: false}
not_in_nav: demos/*
nav:
  - index.md
  - Tutorial: tutorial.ipynb
  - gallery.md
  - Using it:
      [guide.md, meshes.md, terms.md, devices.md, modes.md, periodic.md, output.md, limits.md, clusters.md]
  - How it works: [stray-field.md, paper.md, performance.md, architecture.md]
  - Reference: [api.md, reference.md]
