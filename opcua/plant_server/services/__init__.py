"""The rules of OPC UA Part 4 for reading, browsing and monitoring."""
