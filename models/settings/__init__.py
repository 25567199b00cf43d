"""The sections of a site file that are not assets."""
