# A tag such as v0.3.0 publishes to PyPI, once the project has a trusted publisher there for the environment `pypi`.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  tests:
    uses: ./.github/workflows/tests.yml

  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
      - name: The tag is the package's version
        run: test "v$(uv version --short)" = "$GITHUB_REF_NAME"
      - name: PyPI shows the README apart from the repository, so its links and the metadata get the address
        run: |
          home="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          sed -i -E "s#\]\((docs/images/[^)]*)\)#]($home/raw/$GITHUB_REF_NAME/\1)#g" README.md
          sed -i -E "s#\]\(([^):]*)\)#]($home/blob/$GITHUB_REF_NAME/\1)#g" README.md
          printf '\n[project.urls]\nSource = "%s"\nIssues = "%s/issues"\n' "$home" "$home" >>pyproject.toml
      - run: uv build && uvx twine check --strict dist/*
      - name: The wheel restores the sample
        run: uvx --from dist/*.whl restore sample_data/stack.tif --bead-channel 2 -o "$RUNNER_TEMP/restored.tif"
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/

  publish:
    needs: [tests, build]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist/
      - uses: pypa/gh-action-pypi-publish@release/v1
