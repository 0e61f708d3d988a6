package association

import (
	"encoding/binary"
	"errors"
)

var errRecordSize = errors.New("a record's length is malformed or over the limit")

// splitter cuts the incoming stream back into records. It holds only bytes that
// have arrived, whatever length is declared.
type splitter struct {
	limit   int
	partial []byte // the start of a record, with its length
}

// feed passes each whole record to emit, which must not keep it.
func (s *splitter) feed(data []byte, emit func(record []byte)) error {
	for len(s.partial) > 0 && len(data) > 0 {
		start, end, err := s.measure(s.partial)
		if err != nil {
			return err
		}
		take := 1 // while the length itself is incomplete
		if start > 0 {
			take = min(len(data), end-len(s.partial))
		}
		s.partial, data = append(s.partial, data[:take]...), data[take:]
		if start == 0 {
			if start, end, err = s.measure(s.partial); err != nil {
				return err
			}
		}
		if start > 0 && len(s.partial) == end {
			emit(s.partial[start:])
			if s.partial = s.partial[:0]; cap(s.partial) > 2*frameSize {
				s.partial = nil
			}
		}
	}
	for len(data) > 0 {
		start, end, err := s.measure(data)
		if err != nil {
			return err
		}
		if start == 0 || end > len(data) {
			s.partial = append(s.partial, data...)
			break
		}
		emit(data[start:end])
		data = data[end:]
	}
	return nil
}

// measure returns where the first record lies, or zeros if its length is cut off.
func (s *splitter) measure(data []byte) (start, end int, err error) {
	size, n := binary.Uvarint(data)
	if n < 0 || n > binary.MaxVarintLen32 || size > uint64(s.limit) || n == 0 && len(data) >= binary.MaxVarintLen32 {
		return 0, 0, errRecordSize
	}
	return n, n + int(size), nil
}
