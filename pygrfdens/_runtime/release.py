"""The release's number, for the build and for whatever the package stores."""

VERSION = "0.3.0"
