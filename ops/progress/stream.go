package progress

import "io"

// Writer returns a writer that counts what goes through it to w.
func (s *Stage) Writer(w io.Writer) io.Writer { return io.MultiWriter(w, counter{s}) }

// Reader returns a reader that counts what is read through it from r.
func (s *Stage) Reader(r io.Reader) io.Reader { return io.TeeReader(r, counter{s}) }

type counter struct{ stage *Stage }

func (c counter) Write(p []byte) (int, error) {
	c.stage.Add(int64(len(p)))
	return len(p), nil
}
