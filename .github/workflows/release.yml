name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    # The artifacts carry this system's libraries, and Debian 12's are the tested ones.
    container: rust:1-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: The tag names the version
        run: grep -Fx "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
      - name: Take the libraries' security updates
        run: apt-get update -qq && apt-get upgrade -y -qq
      - run: make image
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/
          if-no-files-found: error

  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
      - name: Docker loads and runs the image
        run: |
          docker load --input aegis-*.image.tar
          docker run --detach --publish 127.0.0.1:3000:3000 "localhost/aegis:${GITHUB_REF_NAME#v}"
          curl --fail --retry 30 --retry-delay 1 --retry-all-errors http://127.0.0.1:3000/.well-known/jwks.json
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum aegis-* > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes aegis-* SHA256SUMS
