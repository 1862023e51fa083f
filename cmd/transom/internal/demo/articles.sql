CREATE TABLE articles(_id INTEGER PRIMARY KEY, title TEXT NOT NULL, score REAL, views INTEGER NOT NULL DEFAULT 0);

INSERT INTO articles(title, score, views) VALUES
	('Shared memory without tears', 4.8, 9120),
	('What a sealed memfd promises', 4.5, 7304),
	('One writer, many readers', 4.6, 5877),
	('Unix sockets know who is calling', 4.2, 3410),
	('Cursors that outlive their query', NULL, 1268);

-- Enough rows to need shared memory: a small result rides in the reply.
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 49995)
INSERT INTO articles(title, score, views) SELECT 'From the archive, part ' || i, i % 50 / 10.0, i * 7919 % 1000 FROM n;
