package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"
)

// checkIntact walks every page, since SQLite would otherwise write on around the
// damage until a query met it. An empty file is new only if it was never used.
func checkIntact(ctx context.Context, path string, used bool) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil // create makes the file, or says why it cannot
	case info.Size() == 0 && used:
		return damaged("the file is empty")
	case info.Size() == 0:
		return nil
	}
	// A connection that may write would copy the WAL into the file when it closes.
	db, err := connect(path, "ro", 1, "cache_size(16)")
	if err != nil {
		return err
	}
	defer db.Close()
	var finding string
	err = db.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&finding)
	if err == nil && finding != "ok" {
		return damaged(finding[strings.LastIndex(finding, "\n")+1:])
	}
	if e, ok := errors.AsType[*driver.Error](err); ok {
		switch {
		case e.Code() == codes.SQLITE_READONLY_ROLLBACK:
			return nil // a first start was cut short, which the writer undoes
		case e.Code()&0xff == codes.SQLITE_CORRUPT, e.Code() == codes.SQLITE_NOTADB:
			return damaged(e.Error())
		}
	}
	return err
}

func damaged(finding string) error {
	return fmt.Errorf("it is damaged: %s; restore it from a backup, or move it away to start afresh", finding)
}
