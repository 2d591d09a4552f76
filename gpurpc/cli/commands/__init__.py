"""The commands. Each imports the library when it runs, so that --help is instant."""
