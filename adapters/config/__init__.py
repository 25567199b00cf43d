"""Site and study files: YAML in, validated models out."""
