site_name: flowline-gym
site_description: A reinforcement-learning benchmark with an exact optimum
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  /*.py
  __pycache__/
hooks: [docs/hooks.py, docs/notebook_pages.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 2 }

extra_css: [assets/tables.css]
extra:
  polyfills: [assets/iframe-worker.js]  # by this name, it replaces one that would come from another host

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, cli]
          options:
            filters:
              - "!^_"
              - "!^model_"
              # Members that the packages share with each other, and that users should not rely on.
              - "!^(pickled_stack|checked_rates|spec|slowest_time|step_rates|busiest_rate|output|most_events)$"
              - "!^(for_task|table_for|exact|read|values|tolerance|preference|losses|larger|highest_level)$"
              - "!^(of_optimum|for_a_curve|measures|marked_levels|gains|best_actions|dispatches|refuse_dispatch|step_stations|action_meanings)$"
              - "!^(distinct_actions|masks_in_info|check_target|refuse_target|reward_prices|with_prices|with_target)$"
              - "!^(recorded_score|stored_table|table_is_as_scored|critic_check|target_table|variability|keep_within_masks|run_as|transition|hook)$"
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - Train an agent: training.md
  - Benchmark your agent:
      - Benchmarking: benchmarking.md
      - Scoring: scoring.md
      - Our results: results.md
      - Runs, and files for a paper: runs.md
  - Use the env:
      - The env: env.md
      - Other libraries: libraries.md
  - Lines and their optimum:
      - Lines: model.md
      - Solving: solving.md
      - The paper: paper.md
  - Notebooks:
      - notebooks/1-the-line.md
      - notebooks/2-train-and-compare.md
      - notebooks/3-the-paper.md
      - notebooks/4-your-own.md
      - notebooks/5-routes-and-hidden-types.md
      - notebooks/6-gradients.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Python:
          - Overview: api.md
          - api/flowline_gym.md
          - api/flowline_gym.wrappers.md
          - api/flowline_baselines.md
          - api/flowline_baselines.pictures.md
          - api/flowline_baselines.datasets.md
          - api/flowline_agents.md
          - api/flowline_cli.md
      - Performance: performance.md
      - Changelog: changelog.md
  - For maintainers:
      - Contributing: contributing.md
      - How it works: internals.md
