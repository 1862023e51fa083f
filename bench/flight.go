package main

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"net"
	"path/filepath"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/flight"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

const (
	flightBatchRows  = 8192
	flightBatchBytes = mebibyte
	flightWindow     = 16 * mebibyte // of flow control, so that the server need not wait
	flightBuffer     = 256 << 10
)

// arrowFlight goes straight to DoGet, with no GetFlightInfo first, and reads the arrays in place.
var arrowFlight = contender{name: "flight", serve: flightServer, dial: func(socket string, q query) (*runner, error) {
	client, err := flight.NewClientWithMiddleware("unix://"+socket, nil, nil,
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithReadBufferSize(flightBuffer),
		grpc.WithInitialWindowSize(flightWindow), grpc.WithInitialConnWindowSize(flightWindow))
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(q)
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	return &runner{close: client.Close, pass: func(b batch) (tally, error) {
		return b.each(func(op int, t *tally) error {
			return readFlight(client, append(binary.LittleEndian.AppendUint32(nil, uint32(op)), text...), t)
		})
	}}, nil
}}

func readFlight(client flight.Client, ticket []byte, t *tally) error {
	stream, err := client.DoGet(background, &flight.Ticket{Ticket: ticket})
	if err != nil {
		return err
	}
	r, err := flight.NewRecordReader(stream)
	if err != nil {
		return err
	}
	defer r.Release()
	for r.Next() {
		tallyArrays(r.RecordBatch().Columns(), t)
	}
	return r.Err()
}

func tallyArrays(columns []arrow.Array, t *tally) {
	for row := range columns[0].Len() {
		for _, column := range columns {
			switch a := column.(type) {
			case *array.Int64:
				t.number(uint64(a.Value(row)))
			case *array.Float64:
				t.number(math.Float64bits(a.Value(row)))
			case *array.String:
				tallyBytes(t, a.Value(row))
			case *array.Binary:
				tallyBytes(t, a.Value(row))
			}
		}
		t.endRow()
	}
}

func flightServer(l *lab, t table) (endpoint, error) {
	name := "flight-" + t.id()
	return l.once(name, func() (endpoint, error) {
		path, err := l.file(t)
		if err != nil {
			return endpoint{}, err
		}
		socket := filepath.Join(l.dir, name)
		return l.startServer(placement{}, socket, "flight", socket, path)
	})
}

func flightRole(args []string) error {
	listener, err := net.Listen("unix", args[0])
	if err != nil {
		return err
	}
	server := flight.NewServerWithMiddleware(nil, grpc.WriteBufferSize(flightBuffer), grpc.NumStreamWorkers(1))
	server.RegisterFlightService(&flightService{path: args[1], prepared: map[string]*flightQuery{}})
	server.InitListener(listener)
	served := make(chan error, 1)
	go func() { served <- server.Serve() }()
	err = readyUntilDismissed()
	server.Shutdown()
	return errors.Join(err, <-served)
}

// A flightService answers tickets, which are the number of an operation and then a query in JSON.
type flightService struct {
	flight.BaseFlightServer
	path string

	mu       sync.Mutex // guards prepared and what is in it; there is only one client
	prepared map[string]*flightQuery
}

type flightQuery struct {
	*sqlReader
	builder *array.RecordBuilder
}

var arrowTypes = map[byte]arrow.DataType{
	'i': arrow.PrimitiveTypes.Int64, 'f': arrow.PrimitiveTypes.Float64, 't': arrow.BinaryTypes.String, 'b': arrow.BinaryTypes.Binary,
}

func (s *flightService) prepareLocked(text []byte) (*flightQuery, error) {
	if p := s.prepared[string(text)]; p != nil {
		return p, nil
	}
	var q query
	if err := json.Unmarshal(text, &q); err != nil {
		return nil, err
	}
	reader, err := prepareSQL(s.path, q)
	if err != nil {
		return nil, err
	}
	var fields []arrow.Field
	for i, name := range q.Table.Columns {
		fields = append(fields, arrow.Field{Name: name, Type: arrowTypes[q.Table.Kinds[i]]})
	}
	p := &flightQuery{reader, array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(fields, nil))}
	s.prepared[string(text)] = p
	return p, nil
}

func (s *flightService) DoGet(ticket *flight.Ticket, stream flight.FlightService_DoGetServer) error {
	if len(ticket.Ticket) < 4 {
		return errors.New("the ticket is too short")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	q, err := s.prepareLocked(ticket.Ticket[4:])
	if err != nil {
		return err
	}
	w := flight.NewRecordWriter(stream, ipc.WithSchema(q.builder.Schema()))
	return errors.Join(q.send(int(binary.LittleEndian.Uint32(ticket.Ticket)), w), w.Close())
}

func (q *flightQuery) send(op int, w *flight.Writer) error {
	rows, size := 0, 0
	flush := func() error {
		b := q.builder.NewRecordBatch()
		defer b.Release()
		rows, size = 0, 0
		return w.Write(b)
	}
	err := q.read(op, func(r record) error {
		rows, size = rows+1, size+q.append(r)
		if rows < flightBatchRows && size < flightBatchBytes {
			return nil
		}
		full := rows
		err := flush()
		q.builder.Reserve(full)
		return err
	})
	if err != nil || rows == 0 {
		return err
	}
	return flush()
}

// append gives the number of bytes of text and blobs that it added.
func (q *flightQuery) append(r record) (size int) {
	for i, builder := range q.builder.Fields() {
		switch f := &r[i]; b := builder.(type) {
		case *array.Int64Builder:
			b.Append(f.integer)
		case *array.Float64Builder:
			b.Append(f.real)
		case *array.StringBuilder:
			b.Append(f.text)
		case *array.BinaryBuilder:
			b.Append(f.bytes)
		}
		size += len(r[i].text) + len(r[i].bytes)
	}
	return size
}
