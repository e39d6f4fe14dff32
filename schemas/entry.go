package schemas

// EntryKind is what an entry carries.
type EntryKind uint8

// The kinds of entry, in the order of the Avro enum.
const (
	EntryData      EntryKind = iota // transactions of one tenant; Mark is the first one's
	EntryWatermark                  // all up to Mark has been sent, and nothing later
	EntryResume                     // opens an epoch that reads on from Mark
	EntryStart                      // opens an epoch at Mark, the start of an era
	EntrySlice                      // a piece of a data entry too large for the bus
	EntryLastSlice                  // the piece that completes it
)

// EntryHeader is the part of an entry that can be read without its payload.
type EntryHeader struct {
	Stream int64     `avro:"stream"`
	Shard  int32     `avro:"shard"`
	Epoch  int64     `avro:"epoch"`
	Seq    int64     `avro:"seq"`
	Kind   EntryKind `avro:"kind"`
	Tenant string    `avro:"tenant"`
	Mark   Mark      `avro:"mark"`
}

// Entry is one bus message.
type Entry struct {
	EntryHeader
	Transactions []Transaction `avro:"transactions"`
	Slice        []byte        `avro:"slice"`
}

// Block is a run of one tenant's transactions in Avro's binary encoding: the
// unit that history is stored and handed around in.
type Block struct {
	Count int64
	Data  []byte
	// Read is how far the history was read before this block was found. The
	// block may start earlier.
	Read Cursor
	// Bus is the place after the block, if it came from the bus.
	Bus *BusPlace
}
