# `make docs` builds this. MkDocs needs its settings in another folder than the pages.
site_name: DeepResT
docs_dir: ..
site_dir: ../../build/manual
exclude_docs: /site/
not_in_nav: /repository/
# Links name files, so the site also works straight from the disk.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  custom_dir: theme
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: blue grey
extra_css: [manual.css]
extra:
  # With a polyfill of this name, the offline plugin does not fetch its own from another host.
  polyfills: [iframe-worker.js]

hooks: [hooks.py]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: null
            extensions: [field_docs.py]
            filters: ["!^_", "!^model_config$"]
            inherited_members: true
            members_order: source
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_if_no_docstring: true
            show_signature_annotations: true
            show_labels: false
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as GitHub makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: index.md
  - Quickstart: quickstart.md
  - Guides:
      - guides/photographs.md
      - guides/microscope-stacks.md
      - guides/spectra.md
      - guides/astronomy.md
      - guides/medical-images.md
      - guides/programs.md
      - poor-results.md
  - Reference:
      - page-and-commands.md
      - options.md
      - http-api.md
      - pipelines.md
      - python.md
      - python-signatures.md
      - hosting.md
      - hosting-signatures.md
      - notices.md
      - inpainting-and-deblurring.md
      - models-and-codes.md
      - file-formats.md
      - instruments.md
      - Example clients: repository/examples/README.md
      - glossary.md
  - Running a service:
      - deployment.md
      - container.md
      - kubernetes-and-systemd.md
  - Background:
      - method.md
      - benchmarks.md
      - development.md
