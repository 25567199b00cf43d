"""One module for each thing outside: files, servers, the plant. Imports `models` only."""
