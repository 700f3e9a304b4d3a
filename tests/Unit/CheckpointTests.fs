module Unit.CheckpointTests

open System
open System.IO
open System.Threading
open Expecto
open Zbo
open Zbo.Problems

let private noisy = Synthetic.Curved(3, 3, 5.0, 1).WithSeededNoise(1.0).Problem |> counting |> fst

let private options (method: BilevelMethod) (budget: int) (file: string) =
    SolveOptions(Method = method, MaxEvaluations = int64 budget, Seed = 1, Checkpoint = file)

let private auto = options (AutoMethod())

let private withFile (test: string -> unit) =
    inFolder (fun folder -> test (Path.Combine(folder, "run.zbo")))

/// Runs until the given number of new calls, and then cancels.
let private interrupted (after: int64) (options: SolveOptions) =
    use source = new CancellationTokenSource()
    let problem, calls = counting noisy
    Bilevel.Solve(
        problem
        |> intercept (fun _ _ _ _ value ->
            (if calls.Value >= after then
                 source.Cancel())
            value),
        options,
        source.Token
    ),
    calls.Value

let private refused (words: string) (file: string) (action: unit -> obj) =
    let before = File.ReadAllBytes file
    mentions words (thrown<CheckpointException> action).Message
    Expect.sequenceEqual (File.ReadAllBytes file) before "the file changed"

let private written =
    lazy
        (let bytes = ref [||]
         withFile (fun file ->
             Bilevel.Solve(noisy, auto 1500 file) |> ignore
             bytes.Value <- File.ReadAllBytes file)
         bytes.Value)

/// A disk with room for so many bytes, which writes what fits before it complains.
type private SmallDisk() =
    inherit MemoryStream()
    member val Room = 0L with get, set
    override this.Write(buffer: byte[], offset: int, count: int) =
        let fits = int (Math.Clamp(this.Room - this.Position, 0L, int64 count))
        base.Write(buffer, offset, fits)
        if fits < count then
            raise (IOException "No space left on device")

let tests =
    testList "checkpoints" [
        for name, method in methods do
            test $"{name} resumes to the bit, and repeats nothing" {
                withFile (fun file ->
                    let expected = solveWith method 3000 noisy
                    let runs = [
                        for after in [ 1L; 30L; 777L; 1L; 1200L; 9999L ] ->
                            interrupted after (options method 3000 file)
                    ]
                    same expected (fst (List.last runs))
                    onlyRechecked 5 expected.Evaluations (List.sumBy snd runs)
                    same expected (Checkpoint.Read file)
                    Expect.equal (Checkpoint.Read file).History.Count expected.History.Count "history")
            }
            test $"{name} is carried on by a larger budget" {
                withFile (fun file ->
                    let (first, before), (second, after) =
                        interrupted 99_999L (options method 2000 file), interrupted 99_999L (options method 6000 file)
                    onlyRechecked 1 second.Evaluations (before + after)
                    Expect.isGreaterThan second.Iterations first.Iterations "iterations"
                    let again, calls = interrupted 99_999L (options method 6000 file)
                    same second again
                    Expect.equal calls 2L "calls for a run that had ended: one of each level")
            }
        test "a smaller budget is kept too" {
            withFile (fun file ->
                interrupted 500L (auto 3000 file) |> ignore
                let result, _ = interrupted 9999L (auto 1000 file)
                Expect.equal result.StopReason StopReason.EvaluationLimit "the reason"
                Expect.isLessThanOrEqual result.Evaluations 1000L "the budget")
        }
        for name, method in List.take 2 methods do
            test $"{name} with a smaller budget measures its answer, and a larger one then repeats no call" {
                for budget in [ 2030; 2060; 2500 ] do
                    withFile (fun file ->
                        let _, first = interrupted 2000L (options method 30_000 file)
                        let short, second = interrupted 9999L (options method budget file)
                        Expect.isTrue
                            (if name = "auto" then short.UpperValueMargin else short.UpperCost).HasValue
                            "the measurement"
                        onlyRechecked 1 short.Evaluations (first + second)
                        Expect.isLessThanOrEqual short.Evaluations (int64 budget) "the budget"
                        same short (fst (interrupted 9999L (options method budget file)))
                        let long, third = interrupted 9999L (options method 4500 file)
                        onlyRechecked 2 long.Evaluations (first + second + third)
                        same long (fst (interrupted 9999L (options method 4500 file))))
            }
        for name, noise in [ "exact", 0.0; "freshly noisy", 0.01 ] do
            test $"an edited {name} model is solved anew, and the old checkpoint kept" {
                withFile (fun file ->
                    let random = Random 1
                    let wanting (wish: float) =
                        let upper (x: float[]) (y: float[]) =
                            square (x[0] - 1.0) + square (y[0] - wish) + noise * Statements.normal 0 (random.Next())
                        Bilevel.Solve(problemOf upper simpleLower [ 0.0 ] [ 0.0 ], auto 5000 file)
                    let first, again = wanting 3.0, wanting 3.0
                    same first again
                    let edited = wanting 7.0
                    near 0.05 4.0 edited.X[0]
                    Expect.contains edited.WarningCodes "model-changed" "the warning"
                    near 0.05 2.0 edited.History[0].X[0]
                    near 0.05 2.0 (Checkpoint.Read(Path.ChangeExtension(file, "1.zbo"))).X[0]
                    Expect.isEmpty (wanting 7.0).WarningCodes "warnings on the next resume")
            }
        test "a model that now fails where it answered does not get its old answer back" {
            withFile (fun file ->
                File.WriteAllBytes(file, written.Value)
                let broken = noisy |> intercept (fun _ _ _ _ _ -> nan)
                mentions
                    "now fails"
                    (thrown<CheckpointException>(fun () -> Bilevel.Solve(broken, auto 1500 file))).Message)
        }
        test "a resumed run says so" {
            withFile (fun file ->
                let first, calls = interrupted 100L (auto 1000 file)
                let told = ref 0L
                let second =
                    Bilevel.Solve(
                        noisy,
                        SolveOptions(
                            Seed = 1,
                            Checkpoint = file,
                            OnResume = Action<int64>(fun count -> told.Value <- count)
                        )
                    )
                Expect.equal
                    (first.ResumedEvaluations, second.ResumedEvaluations, told.Value)
                    (0L, calls, calls)
                    "counts"
                mentions "100 of them came from the checkpoint" (string second))
        }
        test "a second writer is refused under any other name" {
            withFile (fun file ->
                let folder = Path.GetDirectoryName file
                File.WriteAllBytes(file, written.Value)
                Tool.exits 0 (Tool.inShell folder "ln -s run.zbo soft.zbo && ln -s . here && ln run.zbo hard.zbo" [])
                use _first = new BilevelSession(noisy, auto 1500 file)
                for name in [ "soft.zbo"; "here/run.zbo"; "hard.zbo" ] do
                    refused "in use" file (fun () -> Bilevel.Solve(noisy, auto 1500 (Path.Combine(folder, name)))))
        }
        test "a session keeps the values of a batch that was told in part" {
            withFile (fun file ->
                let answer (session: BilevelSession) : float[] = [|
                    for point in session.Ask() -> noisy.ReplyAsync(point).Result[0]
                |]
                use first = new BilevelSession(noisy, auto 1500 file)
                first.Tell(1, Array.last (answer first))
                first.Dispose()
                use session = new BilevelSession(noisy, auto 1500 file)
                Expect.sequenceEqual (session.Ask() |> Seq.map _.Level) [ Level.Upper ] "the points still wanted"
                while not session.IsFinished do
                    session.Tell(answer session)
                same (solveWith (AutoMethod()) 1500 noisy) session.Result)
        }
        testPropertyWithConfig
            { seeded with maxTest = 60 }
            "a file torn anywhere resumes to the same answer"
            (fun (seed: int) (isPadded: bool) ->
                withFile (fun file ->
                    let kept = Array.take (Random(seed).Next(20, written.Value.Length)) written.Value
                    File.WriteAllBytes(file, if isPadded then Array.append kept (Array.zeroCreate 4096) else kept)
                    same (solveWith (AutoMethod()) 1500 noisy) (Bilevel.Solve(noisy, auto 1500 file))))
        testPropertyWithConfig
            { seeded with maxTest = 200 }
            "a flipped bit anywhere is refused, and the file left alone"
            (fun (seed: int) (bit: byte) ->
                withFile (fun file ->
                    let at = Random(seed + 1000 * int bit).Next written.Value.Length
                    File.WriteAllBytes(
                        file,
                        written.Value |> Array.updateAt at (written.Value[at] ^^^ (1uy <<< int (bit % 8uy)))
                    )
                    refused "checkpoint" file (fun () -> Bilevel.Solve(noisy, auto 1500 file))))
        test "another problem, method or seed is refused, and so is another kind of file" {
            withFile (fun file ->
                File.WriteAllBytes(file, written.Value)
                refused "start of x" file (fun () -> Bilevel.Solve(simple (), auto 1500 file))
                refused "method was auto, and is now penalty" file (fun () ->
                    Bilevel.Solve(noisy, options penalty 1500 file))
                refused "seed was 1, and is now 2" file (fun () ->
                    Bilevel.Solve(noisy, SolveOptions(Seed = 2, Checkpoint = file)))
                for text, words in [ "my thesis", "not a Zbo checkpoint"; "zbo-checkpoint 3\n", "newer format" ] do
                    File.WriteAllText(file, text)
                    refused words file (fun () -> Bilevel.Solve(noisy, auto 1500 file)))
        }
        test "a second writer is refused, and a reader is not" {
            withFile (fun file ->
                File.WriteAllBytes(file, written.Value)
                use _first = new BilevelSession(noisy, auto 1500 file)
                refused "in use" file (fun () -> Bilevel.Solve(noisy, auto 1500 file))
                Expect.isGreaterThan (Checkpoint.Read file).Evaluations 1000L "what the reader sees")
        }
        testCase "a full disk keeps the last good checkpoint, and loses nothing once there is room" (fun () ->
            let disk, warnings = new SmallDisk(Room = 200L), ResizeArray()
            use writer = new CheckpointWriter(disk, 0L, null, Action<string> warnings.Add)
            let has ordinal =
                fst (StoredRun.Read(new MemoryStream(disk.ToArray()), "disk").Values.TryGet ordinal)
            writer.SaveHeader(RunHeader(readOnlyDict [], "auto", 1))
            writer.Append(0L, 1.0)
            writer.Flush()
            for ordinal in 1L .. 50L do
                writer.Append(ordinal, 1.0)
            writer.Flush()
            Expect.equal (has 0L, has 50L, warnings.Count) (true, false, 1) "while it is full"
            disk.Room <- 9999L
            writer.Flush()
            Expect.isTrue (has 50L) "afterwards")
        test "a run that failed goes on from its answer once the black box is mended" {
            withFile (fun file ->
                let problem, calls = counting noisy
                let failed =
                    Bilevel.Solve(
                        problem |> intercept (fun _ _ _ _ value -> if calls.Value > 900L then nan else value),
                        auto 5000 file
                    )
                let mended, more = interrupted 99_999L (auto 5000 file)
                Expect.equal
                    (failed.StopReason, mended.StopReason)
                    (StopReason.Failed, StopReason.EvaluationLimit)
                    "the reasons"
                Expect.equal mended.Evaluations (failed.Evaluations + more) "calls"
                Expect.sequenceEqual
                    (fst (interrupted 1L (auto 5000 file))).X
                    mended.X
                    "the answer when it is opened again")
        }
        test "a file of format 1 from another revision of the method opens whole, and goes on" {
            withFile (fun file ->
                File.Copy(sample "format-1.zbo", file)
                let stored = Checkpoint.Read file
                Expect.equal (stored.Evaluations, stored.X.Count, stored.Method) (998L, 3, "auto") "what it holds"
                let resumed, calls = interrupted 99_999L (auto 4000 file)
                mentions "starts afresh from its answer" (Seq.last resumed.Warnings)
                Expect.equal resumed.Evaluations (stored.Evaluations + calls) "calls"
                Expect.sequenceEqual resumed.History[stored.History.Count].X stored.X "where it went on from")
        }
        test "50 kills at random moments resume to the answer of an unbroken run" {
            inFolder (fun folder ->
                Tool.prepare folder "seeded-slow-logged" ""
                let arguments = Tool.solveArguments @ [ "--max-evaluations"; "4000"; "--method"; "penalty" ]
                use unbroken = Tool.start folder (arguments @ [ "--workers"; "4" ])
                let expected, random = unbroken.Finish(), Random 1
                for _ in 1..50 do
                    use running = Tool.start folder (arguments @ [ "--checkpoint"; "run.zbo" ])
                    // One kill in five comes while the tool starts or replays.
                    let calls = (Tool.lines folder "calls").Length + random.Next(1, 250)
                    if random.Next 5 = 0 then
                        Thread.Sleep(random.Next 500)
                    else
                        Tool.waitFor "calls" (fun () ->
                            running.HasExited || (Tool.lines folder "calls").Length >= calls)
                    running.Kill()
                let before = (Tool.lines folder "calls").Length
                Expect.equal
                    (Tool.run folder (arguments @ [ "--checkpoint"; "run.zbo" ])).Output
                    expected.Output
                    "the answer"
                Expect.isLessThan
                    ((Tool.lines folder "calls").Length - before)
                    ((Tool.field "evaluations" expected).GetInt32())
                    "the killed runs kept nothing")
        }
    ]
