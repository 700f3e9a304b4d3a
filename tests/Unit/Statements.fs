/// Every way of stating one problem.
module Unit.Statements

open Zbo

type Way =
    | Plain
    | SlackLeader
    | SlackFollower
    | CostAndSolver
    | SolverAlone
    | Globally
    | OtherUnits
    | Maximised
    | FewCalls
    | LogScales
    /// The first variable counts quarters from the start, beside the follower's cost or with its solver alone.
    | Integer
    | IntegerAndSolver

let ways = [ Plain; SlackLeader; SlackFollower; CostAndSolver; SolverAlone; Globally; OtherUnits; Maximised ]

/// With the ways that need a limit on calls, small bounds, or a minimum that lies on the lattice.
let allWays = ways @ [ FewCalls; LogScales; Integer; IntegerAndSolver ]

/// A problem in boxes, with the follower's exact answer.
type Known = {
    Leader: Core.Cost
    Follower: Core.Cost
    Response: float[] -> float[]
    Start: float[] * float[]
    XBox: Core.Box
    YBox: Core.Box
}

let cube size low high : Core.Box = { Min = Array.create size low; Max = Array.create size high }

/// Some variables: their starts and bounds, and whether each is an integer.
type Range = { From: float list; Low: float; High: float; Whole: bool list }

let within low high start = { From = start; Low = low; High = high; Whole = [] }

let integers low high start = { within low high start with Whole = List.map (fun _ -> true) start }

let setOf (range: Range) =
    let box = cube range.From.Length range.Low range.High in FeasibleSet.Box(box.Min, box.Max)

let flagsOf (flags: bool list) =
    if flags.IsEmpty then null else Array.ofList flags

/// Two costs in boxes, or with no follower's cost a worst case.
let inRanges upper (lower: (float[] -> float[] -> float) option) (x: Range) (y: Range) =
    let cost own = objective (fun x y _ -> own x y)
    BilevelProblem(
        cost upper,
        cost (defaultArg lower upper),
        x.From,
        y.From,
        XSet = setOf x,
        YSet = setOf y,
        XInteger = flagsOf x.Whole,
        IsWorstCase = lower.IsNone
    )

/// A cost of x, behind a solver that is declared free of noise and copies x where `works` lets it.
let behindSolver (works: float[] -> bool) (cost: float[] -> float) (isLogarithmic: bool) (x: Range) =
    let solver =
        FollowerSolver(fun x _ _ -> let own = x.ToArray() in if works own then own else Array.map (fun _ -> nan) own)
    let ofY = objective (fun _ y _ -> cost y)
    BilevelProblem(
        ofY,
        ofY,
        x.From,
        x.From,
        XSet = setOf x,
        XInteger = flagsOf x.Whole,
        XLogarithmic = flagsOf (if isLogarithmic then List.map (fun _ -> true) x.From else []),
        Follower = FollowerKind.Solver,
        UpperNoise = NoiseKind.None,
        LowerNoise = NoiseKind.None
    )
        .WithSolver
        solver

let solveIn (responses: int) (seed: int) (problem: BilevelProblem) =
    Bilevel.Solve(problem, SolveOptions(MaxResponses = int64 responses, Seed = seed))

/// The follower copies x, which starts in a box of 0 to 10.
let copying (upper: float[] -> float[] -> float) (start: float list) = {
    Leader = fun x y _ -> upper x y
    Follower = fun x y _ -> Array.sum (Array.map2 (fun a b -> square (b - a)) x y)
    Response = id
    Start = Array.ofList start, Array.zeroCreate start.Length
    XBox = cube start.Length 0.0 10.0
    YBox = cube start.Length -2.0 12.0
}

let private hasInteger way = way = Integer || way = IntegerAndSolver

/// The maps of x's entries, or from `first` = 1 of y's, to the way that they are stated and back.
let private mapsOf way (first: int) (start: float[]) =
    let unit (i: int) =
        [| 1e3; 1e-2; 40.0; 3e-4 |][(first + i) % 4]
    let counted (change: float -> float) =
        Array.mapi (fun i at -> if i = 0 then change at else at)
    match way with
    | OtherUnits -> Array.mapi (fun i at -> at * unit i), Array.mapi (fun i at -> at / unit i)
    | LogScales -> Array.map exp, Array.map log
    | _ when hasInteger way && first = 0 ->
        counted (fun at -> 4.0 * (at - start[0])), counted (fun at -> start[0] + at / 4.0)
    | _ -> id, id

let private factorOf way =
    match way with
    | OtherUnits -> 1e-3
    | Maximised -> -1.0
    | _ -> 1.0

let restate way (known: Known) =
    let x0, y0 = known.Start
    let (toX, ofX), (toY, ofY), factor = mapsOf way 0 x0, mapsOf way 1 y0, factorOf way
    let isAlone = List.contains way [ SolverAlone; FewCalls; IntegerAndSolver ]
    let logarithmic (start: float[]) =
        Array.create start.Length (way = LogScales)
    let plainly (cost: Core.Cost) (slack: float[] -> float[] -> float) =
        ConstrainedObjective(fun x y seed constraints ->
            let x, y = ofX (x.ToArray()), ofY (y.ToArray())
            constraints.Fill(slack x y)
            factor * cost x y seed)
    let beyond (box: Core.Box) (point: float[]) =
        Array.average (Core.Vec.divide (Core.Vec.subtract point box.Max) (Core.Vec.subtract box.Max box.Min))
        - 1.0
    let set (box: Core.Box) (stated: float[] -> float[]) =
        FeasibleSet.Box(stated box.Min, stated box.Max)
    let problem =
        BilevelProblem(
            toX x0,
            toY y0,
            XSet = set known.XBox toX,
            YSet = set known.YBox toY,
            XLogarithmic = logarithmic x0,
            YLogarithmic = logarithmic y0,
            XInteger = (if hasInteger way then Array.init x0.Length ((=) 0) else null),
            UpperConstraints = Constraints((if way = SlackLeader then 1 else 0)),
            LowerConstraints = Constraints((if way = SlackFollower then 1 else 0)),
            MaximiseUpper = (way = Maximised),
            MaximiseLower = (way = Maximised),
            Follower = (if isAlone then FollowerKind.Solver else FollowerKind.Cost)
        )
            .WithConstrainedCosts(
                plainly known.Leader (fun x _ -> beyond known.XBox x),
                plainly known.Follower (fun _ y -> beyond known.YBox y)
            )
    if way = CostAndSolver || isAlone then
        problem.WithSolver(FollowerSolver(fun x _ _ -> known.Response(ofX (x.ToArray()))))
    else
        problem

let methodOf way =
    AutoMethod(Search = (if way = Globally then SearchKind.Global else SearchKind.Local))

let responsesOf way =
    if way = FewCalls then System.Nullable 200L else System.Nullable()

/// A result, with its x, its value and that value's margin as the plain problem has them.
type Answered = { Result: BilevelResult; X: float[]; Value: float; Margin: float option }

let solveAs way (seed: int) (budget: int) (known: Known) =
    let result =
        Bilevel.Solve(
            restate way known,
            SolveOptions(
                Method = methodOf way,
                Seed = seed,
                MaxEvaluations = int64 budget,
                MaxResponses = responsesOf way
            )
        )
    {
        Result = result
        X = snd (mapsOf way 0 (fst known.Start)) (Array.ofSeq result.X)
        Value = result.UpperValue / factorOf way
        Margin = Option.ofNullable result.UpperValueMargin |> Option.map (fun margin -> margin / abs (factorOf way))
    }

/// The rows that answer a batch of the core's.
let internal rowsFor (layout: Core.Layout) (reply: Core.Point -> float[]) (batch: Core.Batch) =
    let read, width = batch.Reader(), Core.Layout.width batch layout
    Array.concat (
        Array.init batch.Count (fun i -> Array.truncate width (Array.append (reply (read i)) (Array.zeroCreate width)))
    )

let rec answerWith (rows: Core.Batch -> float[]) (ask: Core.Ask<'T>) =
    match ask with
    | Core.Done result -> result
    | Core.Evaluate(batch, resume) -> answerWith rows (resume (rows batch))

/// A method's scheme for a problem, and the rows that answer its batches.
let internal inCore (method: BilevelMethod) (problem: BilevelProblem) =
    let layout, core = Replies(problem).Layout, CoreAdapter.ToCore problem
    let scheme = method.Create(core, [], layout, CoreAdapter.VariablesOf(problem, core), Core.Key.ofSeed 1)
    let signed =
        if problem.MaximiseUpper then
            List.foldBack Core.Scheme.maximising [ Core.Upper; Core.Lower ] scheme
        else
            scheme
    signed, rowsFor layout (fun point -> problem.ReplyAsync(CoreAdapter.Copy point).Result)

/// The run after each batch.
let internal runsOf (budget: int64) (scheme: Core.Scheme<obj>, rows: Core.Batch -> float[]) =
    Core.Gate.launch budget scheme
    |> Seq.unfold (fun run ->
        Core.Gate.pending run
        |> Option.map (fun batch -> let told = Core.Gate.tell (rows batch) run in told, told))

/// A standard normal number that a seed replays.
let normal (index: int) (seed: int) =
    Array.head (Core.Gaussian.direction 1 (Core.Key.child index (Core.Key.ofSeed seed)))
