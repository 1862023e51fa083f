-- The database that the manual's examples use: sqlite3 notes.db < examples/notes/schema.sql
CREATE TABLE notes(_id INTEGER PRIMARY KEY, title TEXT, body TEXT, owner INTEGER, done INTEGER);
INSERT INTO notes VALUES
  (1, 'Milk', 'two litres', 1000, 0),
  (2, 'Rent', 'by Friday', 1000, 1),
  (3, 'Bike', 'mend the chain', 1001, 0);
