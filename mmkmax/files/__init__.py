"""Reading and writing files. Every reader checks what it reads, and names the file it refuses."""
