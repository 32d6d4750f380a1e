"""The job file: its schema, how it is read, and the messages for a wrong one."""
