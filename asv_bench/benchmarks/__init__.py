"""The benchmarks. asv imports this folder under its own name, so imports within it are relative."""
