package commitlog

import (
	"errors"
	"fmt"
)

// Assembler makes events of a log's records, taken in order. The zero value is for
// reading from a freeze or from the log's first record.
//
// A change of leader can leave a series unfinished for good. A freeze or a new first
// fragment then abandons fragments; a freeze, a snapshot or a delta abandons the
// parts of a schema, along with the freeze that they belong to.
type Assembler struct {
	// MidLog says that reading starts at an arbitrary record. The rest of a series
	// that was under way there is then PassedOver, where it would be damage.
	MidLog bool

	event     Event
	fragments fragmentSeries
	schema    schemaSeries
}

// In either series, first is 0 if none is unfinished, and inStep says that none from
// before the first record can be under way any more.
type (
	fragmentSeries struct {
		first  int64
		inStep bool
		series series
		next   int32
		data   []byte
	}
	schemaSeries struct {
		first  int64
		inStep bool
		goesOn command // of the further parts
		freeze Freeze
		parts  *snapshot
	}
)

// Unfinished returns the seq at which the oldest unfinished series began, if there is
// one. Reading that resumes later than that would lose the series.
func (a *Assembler) Unfinished() (seq int64, ok bool) {
	seq = a.fragments.first
	if other := a.schema.first; seq == 0 || other != 0 && other < seq {
		seq = other
	}
	return seq, seq != 0
}

// Add takes the next record. It returns one event for each, valid until the next call
// and no longer than the record. Any error is a fault.Damage, and is final. Cells are
// not checked before they are iterated over.
func (a *Assembler) Add(r *Record) (*Event, error) {
	a.event = Event{Place: r.Place, Seq: r.Seq, Term: r.Term, First: r.Seq}
	if err := a.add(r.command, r.payload); err != nil {
		return nil, r.Damage(err)
	}
	return &a.event, nil
}

func (a *Assembler) add(cmd command, payload []byte) error {
	e := &a.event
	switch cmd {
	case cmdEnvelope:
		return a.addEnvelope(payload)
	case cmdHeartbeat:
		h, err := decodeHeartbeat(payload)
		e.Kind, e.Time = Heartbeat, h.Time
		return err
	case cmdSwitch:
		_, err := decodeSwitch(payload)
		return err
	case cmdFragment:
		return a.addFragment(payload)
	case cmdPrepare:
		p, err := decodePrepare(payload)
		e.Kind, e.Time, e.Txn, e.envelope = Prepare, p.envelope.a, p.id(), p.envelope
		e.Coordinates, e.CoordinatorGroup = p.role == 1, p.coordinatorGroup
		return err
	case cmdCommit, cmdRollback:
		o, err := decodeOutcome(payload)
		if e.Kind, e.Txn = Rollback, o.id(); cmd == cmdCommit {
			e.Kind, e.Time = Commit, o.time
		}
		return err
	case cmdSnapshot, cmdSnapshotPart:
		part, err := decodeSnapshot(payload)
		if err != nil {
			return err
		} else if cmd == cmdSnapshot {
			return a.openSchema(cmdSnapshotPart, Freeze{}, part)
		}
		return a.continueSchema(cmd, Freeze{}, part)
	case cmdFreezePart:
		freeze, part, err := decodeFreezePart(payload)
		if err != nil {
			return err
		}
		return a.continueSchema(cmd, freeze, part)
	case cmdDelta:
		delta, err := decodeDelta(payload)
		delta.place = e.Place
		e.Kind, e.Delta, a.schema = SchemaChange, delta, schemaSeries{inStep: true}
		return err
	}
	return fmt.Errorf("unknown command %d", cmd)
}

func (a *Assembler) addEnvelope(payload []byte) (err error) {
	e := &a.event
	switch e.envelope, err = decodeEnvelope(payload); {
	case err != nil:
		return err
	case e.envelope.changesRows():
		e.Kind, e.Time = Transaction, e.envelope.a
		return nil
	case e.envelope.flag != flagFreeze:
		return e.envelope.checkEmpty()
	}
	freeze, part, _, err := e.envelope.freeze()
	if err != nil {
		return err
	}
	a.fragments = fragmentSeries{inStep: true}
	return a.openSchema(cmdFreezePart, freeze, part)
}

func (a *Assembler) addFragment(payload []byte) error {
	f, err := decodeFragment(payload)
	if err != nil {
		return err
	}
	e, s, last := &a.event, &a.fragments, f.index == f.count-1
	switch {
	case f.index == 0:
		*s = fragmentSeries{first: e.Seq, inStep: true, series: f.series}
	case a.MidLog && !s.inStep:
		e.Kind, s.inStep = PassedOver, last
		return nil
	case s.first == 0 || f.series != s.series || f.index != s.next:
		return fmt.Errorf("fragment %d does not follow fragment %d of its transaction", f.index, f.index-1)
	}
	if size := len(s.data) + len(f.data); size > int(f.total) || last && size < int(f.total) {
		return fmt.Errorf("the fragments of a transaction have %d bytes, not %d", size, f.total)
	}
	if s.data, s.next = append(s.data, f.data...), f.index+1; !last {
		e.Kind = Partial
		return nil
	}
	if e.envelope, err = decodeEnvelope(s.data); err == nil && !e.envelope.changesRows() {
		err = fmt.Errorf("fragments make up an envelope with flag %d", e.envelope.flag)
	}
	e.Kind, e.First, e.Time = Transaction, s.first, e.envelope.a
	*s = fragmentSeries{inStep: true}
	return err
}

func (a *Assembler) openSchema(goesOn command, freeze Freeze, part *snapshot) error {
	if !part.opens() {
		return errors.New("a schema does not begin with its first table and column")
	}
	a.schema = schemaSeries{first: a.event.Seq, inStep: true, goesOn: goesOn, freeze: freeze, parts: part}
	return a.finishSchema()
}

func (a *Assembler) continueSchema(cmd command, freeze Freeze, part *snapshot) error {
	s := &a.schema
	if a.MidLog && !s.inStep {
		a.event.Kind, s.inStep = PassedOver, part.complete()
		return nil
	}
	if cmd != s.goesOn || freeze.Frozen != s.freeze.Frozen || freeze.Active != s.freeze.Active {
		return errors.New("part of a schema comes without its first part")
	}
	if err := s.parts.extend(part); err != nil {
		return err
	}
	return a.finishSchema()
}

func (a *Assembler) finishSchema() (err error) {
	e, s := &a.event, a.schema
	if !s.parts.complete() {
		e.Kind, e.Freeze = Partial, s.freeze
		return nil
	}
	a.schema = schemaSeries{inStep: true}
	if e.Kind, e.First = Snapshot, s.first; s.goesOn == cmdFreezePart {
		s.freeze.Seq = s.first
		e.Kind, e.Freeze, e.Time = Frozen, s.freeze, s.freeze.Time
	}
	e.Schema, err = s.parts.schema()
	return err
}
