package dag

import (
	"container/heap"
	"fmt"
	"slices"
	"strings"
)

// graph holds the tasks' dependencies. A task is known by its place in the list.
type graph struct {
	index      map[string]int
	needs      []int   // how many edges lead into each task
	dependents [][]int // where each task's edges lead
}

func newGraph(tasks []Task) (*graph, error) {
	g := &graph{
		index:      make(map[string]int, len(tasks)),
		needs:      make([]int, len(tasks)),
		dependents: make([][]int, len(tasks)),
	}
	for i, task := range tasks {
		if _, taken := g.index[task.ID]; taken {
			return nil, fmt.Errorf("two tasks have the id %q", task.ID)
		}
		if task.Run == nil {
			return nil, fmt.Errorf("task %q has nothing to run", task.ID)
		}
		g.index[task.ID] = i
	}
	for i, task := range tasks {
		g.needs[i] = len(task.Needs)
		for _, id := range task.Needs {
			need, known := g.index[id]
			if !known {
				return nil, fmt.Errorf("task %q needs the unknown task %q", task.ID, id)
			}
			g.dependents[need] = append(g.dependents[need], i)
		}
	}
	if ids := g.cycle(tasks); ids != nil {
		return nil, fmt.Errorf("tasks form a cycle: %s", strings.Join(ids, " needs "))
	}
	return g, nil
}

// cycle returns the ids around one cycle, ending with the first again, or nil.
func (g *graph) cycle(tasks []Task) []string {
	w := g.walk(nil)
	for w.hasReady() {
		w.finish(w.take())
	}
	at := slices.IndexFunc(w.waiting, func(n int) bool { return n > 0 })
	if at < 0 {
		return nil
	}
	// Every stuck task needs another stuck one, so following them comes round.
	stuck := func(id string) bool { return w.waiting[g.index[id]] > 0 }
	var path []string
	for seen := map[int]int{}; ; {
		path = append(path, tasks[at].ID)
		if start, again := seen[at]; again {
			return path[start:]
		}
		seen[at] = len(path) - 1
		needs := tasks[at].Needs
		at = g.index[needs[slices.IndexFunc(needs, stuck)]]
	}
}

// walk is one pass over a graph.
type walk struct {
	dependents [][]int
	waiting    []int // how many of each task's needs are unfinished
	skip       []bool
	ready      queue
}

// walk starts a pass in which the done tasks finish by themselves. They still
// wait their turn, so an order that holds only through them is kept.
func (g *graph) walk(done []string) *walk {
	w := &walk{dependents: g.dependents, waiting: slices.Clone(g.needs), skip: make([]bool, len(g.needs))}
	for _, id := range done {
		if i, known := g.index[id]; known {
			w.skip[i] = true
		}
	}
	for i, needs := range g.needs {
		switch {
		case needs > 0:
		case w.skip[i]:
			w.finish(i)
		default:
			heap.Push(&w.ready, i)
		}
	}
	return w
}

func (w *walk) hasReady() bool { return len(w.ready) > 0 }

// take removes the ready task that is listed first.
func (w *walk) take() int {
	first := w.ready[0]
	heap.Pop(&w.ready)
	return first
}

func (w *walk) finish(task int) {
	for finished := []int{task}; len(finished) > 0; finished = finished[1:] {
		for _, i := range w.dependents[finished[0]] {
			w.waiting[i]--
			switch {
			case w.waiting[i] > 0:
			case w.skip[i]:
				finished = append(finished, i)
			default:
				heap.Push(&w.ready, i)
			}
		}
	}
}

// queue is a heap.Interface with the lowest task on top.
type queue []int

func (q *queue) Len() int           { return len(*q) }
func (q *queue) Less(i, j int) bool { return (*q)[i] < (*q)[j] }
func (q *queue) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *queue) Push(task any)      { *q = append(*q, task.(int)) }

func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
