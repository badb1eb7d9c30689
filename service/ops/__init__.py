"""An operator's jobs: backup and restore, import and export, and checks."""
