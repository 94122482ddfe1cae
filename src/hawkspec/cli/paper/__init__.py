"""The numerical study of Bacry, Dayri and Muzy, run again."""
