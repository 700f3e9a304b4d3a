/// What every method promises, on every kind of problem that sends it down another path.
module Unit.ContractTests

open System.Collections.Generic
open System.Threading.Tasks
open Expecto
open Zbo
open Zbo.Problems
open Unit.Statements

let private problems = [
    "quadratic", Synthetic.Quadratic(3, 2, 5.0, 1)
    "bounded", Synthetic.Bounded(4, 4, 5.0, 2)
    "bounded and seeded", Synthetic.Bounded(3, 4, 5.0, 3).WithSeededNoise 0.3
    "bounded and rounded", Synthetic.Bounded(3, 4, 5.0, 4).Rounded 4
    "large for its budget", Synthetic.Bounded(70, 40, 2.0, 5).WithSeededNoise 0.1
]

let private valueAt (problem: BilevelProblem) (point: Evaluation) = problem.ReplyAsync(point).Result[0]

let private byAskAndTell (problem: BilevelProblem) options =
    use session = new BilevelSession(problem, options)
    while not session.IsFinished do
        session.Tell(session.Ask() |> Seq.map (valueAt problem) |> Array.ofSeq)
    session.Result

let private facade (method: BilevelMethod) (ready: ReadyProblem) = [
    test "the budget is never passed, and the counts are the calls made" {
        for budget in [ 1; 2; 3; 7; 20; 61; 333; 1500; 4000 ] do
            let calls = Dictionary(dict [ Level.Upper, 0L; Level.Lower, 0L ])
            let result =
                ready.Problem
                |> intercept (fun level _ _ _ value ->
                    calls[level] <- calls[level] + 1L
                    value)
                |> solveWith method budget
            Expect.isLessThanOrEqual result.Evaluations (int64 budget) "budget"
            Expect.equal
                (result.UpperEvaluations, result.LowerEvaluations)
                (calls[Level.Upper], calls[Level.Lower])
                "counts"
    }
    test "no evaluation leaves a box, and no seed is negative" {
        let isIn (box: Core.Box option) (point: float[]) =
            box |> Option.forall (fun box -> Core.Box.clamp box point = point)
        let stated, strays = ready.CoreProblem, ref 0
        let watch _ x y seed value =
            if not (isIn (Core.Region.box stated.XRegion) x && isIn stated.YBox y && seed >= 0) then
                strays.Value <- strays.Value + 1
            value
        let result = ready.Problem |> intercept watch |> solveWith method 6000
        watch Level.Upper (Array.ofSeq result.X) (Array.ofSeq result.Y) 0 0.0 |> ignore
        Expect.equal strays.Value 0 "points outside"
    }
    test "workers, ask/tell, batches and async costs agree to the bit" {
        let problem, options =
            ready.Problem,
            fun workers -> SolveOptions(Method = method, MaxEvaluations = 3000L, Seed = 5, Workers = workers)
        let slow =
            problem
            |> intercept (fun _ _ _ _ value ->
                System.Threading.Thread.SpinWait 300
                value)
        let awaited level =
            AsyncObjective(fun x y seed _ ->
                Task.Run(fun () -> valueAt problem (Evaluation(level, x.ToArray(), y.ToArray(), seed))))
        let batch = BatchObjective(fun points -> [| for point in points -> valueAt problem point |])
        let expected = Bilevel.Solve(problem, options 1)
        same expected (Bilevel.Solve(slow, options 2))
        same expected (byAskAndTell problem (options 1))
        same
            expected
            (Bilevel.Solve(
                BilevelProblem(batch, problem.StartX, problem.StartY, XSet = problem.XSet, YSet = problem.YSet),
                options 1
            ))
        same
            expected
            (Bilevel
                .SolveAsync(
                    BilevelProblem(
                        awaited Level.Upper,
                        awaited Level.Lower,
                        problem.StartX,
                        problem.StartY,
                        XSet = problem.XSet,
                        YSet = problem.YSet
                    ),
                    options 4
                )
                .Result)
    }
]

/// Every number that a state holds, found by reflection, so that a change to any array in it shows.
let rec private numbersIn (value: obj) : float list =
    match value with
    | null
    | :? string -> []
    | :? float as number -> [ number ]
    | :? int as number -> [ float number ]
    | :? System.Collections.IEnumerable as items -> [
        for item in items do
            yield! numbersIn item
      ]
    | _ when value.GetType().IsPrimitive -> []
    | _ ->
        let flags =
            System.Reflection.BindingFlags.Instance
            ||| System.Reflection.BindingFlags.Public
            ||| System.Reflection.BindingFlags.NonPublic
        [
            for field in value.GetType().GetFields flags do
                yield! numbersIn (field.GetValue value)
        ]

let private purity (ready: ReadyProblem) (method: Core.Method<obj>) =
    let bits state =
        numbersIn state |> List.map System.BitConverter.DoubleToInt64Bits
    let snapshots = Core.Solve.states 4000L ready.Costs method |> Seq.truncate 12 |> List.ofSeq
    Expect.isGreaterThan snapshots.Length 2 "states"
    for snapshot in snapshots |> List.filter (fun snapshot -> (method.Verdict snapshot.State).IsNone) do
        let before, step = bits snapshot.State, method.Step (4000L - snapshot.Evaluations) snapshot.State
        let first, second =
            Core.Ask.run ready.Costs step,
            Core.Ask.run ready.Costs (method.Step (4000L - snapshot.Evaluations) snapshot.State)
        Expect.equal (bits second) (bits first) "the two steps differ"
        Expect.equal (bits (Core.Ask.run ready.Costs step)) (bits first) "one step answered twice differs"
        Expect.equal (bits snapshot.State) before "the state changed"

/// The same promises where replies are rows, a solver answers or the search is global.
let private restated way (known: Known) = [
    let problem = restate way known
    let options budget workers =
        SolveOptions(
            Method = methodOf way,
            MaxEvaluations = int64 budget,
            MaxResponses = responsesOf way,
            Seed = 5,
            Workers = workers
        )
    let asked budget =
        use session = new BilevelSession(problem, options budget 1)
        let points = [
            while not session.IsFinished do
                let batch = Array.ofSeq (session.Ask())
                yield! batch
                session.TellReplies [| for point in batch -> problem.ReplyAsync(point).Result :> IReadOnlyList<float> |]
        ]
        session.Result, points
    test "the budget is never passed, the counts are the calls made, and none leaves a box" {
        let stated = CoreAdapter.ToCore problem
        for budget in [ 1; 3; 7; 20; 61; 333; 1500 ] do
            let result, points = asked budget
            let count level =
                points |> List.sumBy (fun point -> if point.Level = level then 1L else 0L)
            Expect.isLessThanOrEqual result.Evaluations (int64 budget) "budget"
            Expect.equal
                (result.UpperEvaluations, result.LowerEvaluations, result.Responses)
                (count Level.Upper, count Level.Lower, count Level.Respond)
                "counts"
            Expect.all
                points
                (fun point ->
                    Core.Region.project stated.XRegion point.X = point.X
                    && Core.Problem.clampY stated point.Y = point.Y
                    && (isNull problem.XInteger || System.Double.IsInteger point.X[0])
                    && point.Seed >= 0)
                "a stray point"
    }
    test "workers and ask/tell agree to the bit" { same (fst (asked 3000)) (Bilevel.Solve(problem, options 3000 3)) }
    test "stepping a state twice gives equal results and leaves it unchanged" {
        let scheme, rows = inCore (methodOf way) problem
        let bits state =
            numbersIn state |> List.map System.BitConverter.DoubleToInt64Bits
        let states =
            runsOf 2000L (scheme, rows)
            |> Seq.distinctBy Core.Gate.iterations
            |> Seq.choose Core.Gate.state
            |> Seq.truncate 8
            |> List.ofSeq
        Expect.isGreaterThan states.Length 2 "states"
        for state in states |> List.filter (scheme.Reason >> Option.isNone) do
            let before, step = bits state, scheme.Advance (Core.Allowance.only 2000L) state
            Expect.equal (bits (answerWith rows step)) (bits (answerWith rows step)) "one step answered twice differs"
            Expect.equal (bits state) before "the state changed"
    }
]

let tests =
    testList "contract" [
        for way in allWays do
            for shaking in [ RestatingTests.Still; RestatingTests.Seeded ] do
                testList
                    $"auto, {way}, {shaking}"
                    (restated way (fst (RestatingTests.drawn 3) |> RestatingTests.shaken shaking 3))
        for name, method in methods do
            for kind, ready in problems do
                testList $"{name}, {kind}" [
                    yield! facade method ready
                    test "stepping a state twice gives equal results and leaves it unchanged" {
                        method.Create(ready.CoreProblem, [], Core.Layout.plain, Core.Variables.plain, Core.Key.ofSeed 1)
                        |> Core.Scheme.toMethod (id, id)
                        |> purity ready
                    }
                ]
    ]
