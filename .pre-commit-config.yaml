# Runs the project's own ruff and mypy, at the versions of requirements.lock. Turn it on with `pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ./run ruff check --force-exclude
        language: system
        types: [python]
        # One call, since the first ./run builds the environment.
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ./run ruff format --force-exclude
        language: system
        types: [python]
        require_serial: true
      - id: mypy
        name: mypy
        entry: ./run mypy
        language: system
        files: ^(cli|psf|restore)/.*\.py$|^pyproject\.toml$
        # A change in one file can break the types of another.
        pass_filenames: false
