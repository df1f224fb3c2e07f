"""The runners, which read the rows and run an engine on them: in this process, or on Spark."""
