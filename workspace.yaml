load_from:
  - python_module:
      module_name: index_pipeline.definitions
