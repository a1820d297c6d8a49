site_name: nearhash
site_description: Similarity search that you embed like SQLite
site_dir: target/site
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - mkdocs-click
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            docstring_section_style: list

nav:
  - index.md
  - Guides:
      - guides/semantic-search.md
      - guides/retrieval.md
      - guides/hybrid.md
      - guides/recommending.md
      - guides/deduplication.md
      - guides/overlap.md
      - guides/names.md
      - guides/sparse.md
      - guides/typos.md
      - guides/molecules.md
      - guides/images.md
      - guides/exact.md
      - guides/digests.md
      - guides/applications.md
      - guides/maintenance.md
      - guides/scaling.md
      - guides/migrating.md
      - guides/scikit-learn.md
      - guides/reduction.md
      - guides/plans.md
      - guides/cascades.md
  - Reference:
      - reference/inputs.md
      - reference/filters.md
      - reference/command-line.md
      - reference/files.md
      - reference/options.md
      - reference/limits.md
      - reference/nearhash.md
      - reference/plan.md
      - reference/families.md
      - reference/digests.md
      - reference/sklearn.md
      - reference/langchain.md
      - reference/llama-index.md
      - reference/dask.md
      - reference/reduce.md
      - reference/curves.md
      - reference/cascades.md
      - glossary.md
  - Explanations:
      - guarantees.md
      - architecture.md
      - format.md
      - benchmarks.md
