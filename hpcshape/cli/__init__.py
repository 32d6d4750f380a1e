"""The commands. Each module adds its arguments cheaply, and loads its libraries only to execute."""
