"""The intensity along observed events, its integral and its derivatives."""
