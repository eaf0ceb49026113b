"""What is stored: tables, snapshots, checkpoints and OVF files."""
