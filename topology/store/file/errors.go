package file

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const fixAccess = "run as the user who owns the store, give this user access to it, or set store to another directory"

// explain adds the step that failed and, where one is known, the fix. A full
// disk stays transient, so that the daemon carries on once there is room.
func (s *Store) explain(step string, err error) error {
	err = fmt.Errorf("store %s: %s: %w", s.root, step, err)
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("%w; the store's disk is full: free some space, or move the store to a larger disk", err)
	case errors.Is(err, syscall.EROFS):
		return fault.New(fault.Usage, "%w; mount it read-write, or set store to another directory", err)
	case errors.Is(err, errNoLinks):
		return fault.New(fault.Usage, "%w; keep the store on one that has them, such as ext4, XFS, APFS or NFS", err)
	case errors.Is(err, fs.ErrPermission):
		return fault.New(fault.Usage, "%w; %s", err, fixAccess)
	case errors.Is(err, syscall.ENAMETOOLONG):
		return fault.New(fault.Usage, "%w; most file systems allow 255 bytes between slashes, so use a shorter name", err)
	}
	return err
}
