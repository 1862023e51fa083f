package wire

import (
	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
)

// WriteError writes a failure that is part of a reply. Nil is a code of 0.
func WriteError(p *binderlike.Parcel, err error) {
	p.WriteUint32(uint32(errcode.Of(err)))
	if err != nil {
		p.WriteString(err.Error())
	}
}

// ReadError reads what WriteError wrote.
func ReadError(p *binderlike.Parcel) error {
	if code := errcode.Code(p.ReadUint32()); code != 0 {
		return code.Errorf("%s", p.ReadString())
	}
	return nil
}

// WriteSQLiteCode writes SQLite's code for an error that WriteError wrote, and
// nothing for nil. These codes end the reply, where older clients ignore them.
func WriteSQLiteCode(p *binderlike.Parcel, err error) {
	if err != nil {
		p.WriteUint32(uint32(errcode.SQLiteCode(err)))
	}
}

// ReadSQLiteCode returns err with the code that WriteSQLiteCode wrote for it,
// if the provider sent one.
func ReadSQLiteCode(p *binderlike.Parcel, err error) error {
	if err == nil || p.Len() == 0 {
		return err
	}
	return errcode.WithSQLiteCode(err, int(p.ReadUint32()))
}
