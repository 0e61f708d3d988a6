package main

func Example() {
	main()
	// Output:
	// -- input in, output back
	// apple
	// pear
	// sort: status 0, error <nil>
	// -- the caller cancels
	// running on builder: 1
	// sleep: status 143:SIGTERM, error context canceled
	// -- the caller stops, and its command goes with it
	// running on builder: 1
	// running on builder: 0
}
