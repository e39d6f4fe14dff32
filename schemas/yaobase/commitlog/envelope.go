package commitlog

import "fmt"

const (
	flagTransaction = iota
	flagFreeze
	flagDropMemtable
	flagLeader
	flagVersionCheck
	flagDumpChecksum
	flagTruncate
)

type envelope struct {
	flag int32
	// A transaction has its time and two checksums here.
	a, b, c int64
	stream  []byte // with the slack behind it
}

func decodeEnvelope(payload []byte) (envelope, error) {
	d := decoder{b: payload}
	if version := d.le32(); version != 0 {
		return envelope{}, fmt.Errorf("unknown envelope version %d", version)
	}
	e := envelope{flag: d.le32(), a: d.le64(), b: d.le64(), c: d.le64()}
	if e.stream = d.b; e.flag < flagTransaction || e.flag > flagTruncate {
		d.failf("unknown envelope flag %d", e.flag)
	}
	return e, d.err
}

func (e *envelope) changesRows() bool { return e.flag == flagTransaction || e.flag == flagTruncate }

// checkEmpty makes sure that a control record hides no change.
func (e *envelope) checkEmpty() error {
	var c Cells
	if c.start(e.stream, logForm); c.Next() {
		return fmt.Errorf("an envelope with flag %d has cells", e.flag)
	}
	return c.d.err
}
