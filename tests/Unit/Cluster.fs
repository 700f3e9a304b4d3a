/// A solver and its workers as real processes on loopback, and a port that forwards between them.
module Unit.Cluster

open System
open System.IO
open System.Net
open System.Net.Sockets
open System.Threading.Tasks
open Expecto

let freeAddress () =
    use listener = new TcpListener(IPAddress.Loopback, 0)
    listener.Start()
    string listener.LocalEndpoint

let private references =
    Collections.Concurrent.ConcurrentDictionary<string * string * string list, Lazy<Tool.Finished>>()

/// The run without a cluster, which is made once for all the tests that compare with it.
let private reference (fault: string, lines: string, arguments: string list) =
    lazy
        (let found = ref None
         inFolder (fun folder ->
             Tool.prepare folder fault lines
             found.Value <- Some(Tool.run folder (arguments @ [ "--workers"; "4" ])))
         found.Value.Value)

type Cluster(folder: string, ?fault: string, ?budget: int, ?lines: string) =
    let address = freeAddress ()
    let arguments = Tool.solveArguments @ [ "--max-evaluations"; string (defaultArg budget 1500) ]
    let fault, lines = defaultArg fault "seeded-slow-logged", defaultArg lines ""
    let local = references.GetOrAdd((fault, lines, arguments), reference)
    do Tool.prepare folder fault lines

    member _.Address = address

    member _.Solver(extra, ?listen) =
        Tool.start folder (arguments @ [ "--listen"; defaultArg listen address ] @ extra)

    member _.Worker(extra, ?environment, ?file, ?join) =
        Tool.startWith
            (defaultArg environment [])
            folder
            ([ "worker"; defaultArg file "problem.toml"; "--join"; defaultArg join address ] @ extra)

    member _.Calls = Tool.lines folder "calls"

    member _.Evaluations = (Tool.field "evaluations" local.Value).GetInt32()

    member _.EqualsLocal(solver: Tool.Running) =
        let finished = solver.Finish()
        Tool.exits 0 finished
        Expect.equal finished.Output local.Value.Output "the result"

/// Forwards a port of its own to the target, as `ssh -L` does, and at most so many bytes a second back.
type Forwarder(target: string, bytesPerSecond: float) =
    let listener = new TcpListener(IPAddress.Loopback, 0)
    let sockets = Collections.Concurrent.ConcurrentQueue<TcpClient>()
    let pump (source: TcpClient) (sink: TcpClient) (rate: float) =
        task {
            let buffer, count = Array.zeroCreate<byte> 8192, ref 1
            while count.Value > 0 do
                let! read = source.GetStream().ReadAsync(Memory buffer)
                count.Value <- read
                do! Task.Delay(int (1000.0 * float read / rate))
                do! sink.GetStream().WriteAsync(ReadOnlyMemory(buffer, 0, read))
        }
    let serve (accepted: TcpClient) =
        task {
            use near = accepted
            use far = new TcpClient(NoDelay = true)
            near.NoDelay <- true
            sockets.Enqueue near
            do! far.ConnectAsync(IPEndPoint.Parse target)
            let! _ = Task.WhenAny(pump near far infinity, pump far near bytesPerSecond)
            return ()
        }
    do listener.Start()
    do
        task {
            while true do
                let! accepted = listener.AcceptTcpClientAsync()
                serve accepted |> ignore
        }
        |> ignore

    member _.Address = string listener.LocalEndpoint

    /// Breaks the connections that there are, and goes on accepting new ones.
    member _.Cut() = sockets |> Seq.iter _.Dispose()

    interface IDisposable with
        member this.Dispose() =
            listener.Dispose()
            this.Cut()
