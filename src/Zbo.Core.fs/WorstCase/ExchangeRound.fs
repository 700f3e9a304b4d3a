namespace Zbo.Core

/// A design, with what the run that came to it says.
[<NoEquality; NoComparison>]
type internal Incumbent = {
    Design: Design
    /// The leader's reply at the worst case.
    Reply: float[]
    IsFeasible: bool
    /// The run's report, and the multipliers of the leader's constraints and of the cases, if no higher peak refutes it.
    Upheld: (Report * (float[] * float[]) option) option
}

/// Where the exchange method stands.
[<NoEquality; NoComparison>]
type internal Exchanging = {
    Terrain: Terrain
    Best: Incumbent
    /// The first design's worst case, from which the fall is counted.
    Top: float
    /// The run under way, its cases, and how many lengths x may move from where that started.
    Run: LocalRun
    Cases: Cases
    Origin: float[]
    Radius: float
    /// The run's evaluations and its x at the last challenge, and what that challenge cost.
    Challenged: float * float[]
    ChallengeCost: float
    /// The runs that have stalled since ψ last fell.
    Stalls: int
    Verdict: Stop option
}

/// The steps of the exchange method (Blankenship and Falk, 1976). A run minimises the highest of the peaks that are
/// known. Its x is challenged now and then, and a higher peak starts a run that has it too.
[<RequireQualifiedAccess>]
module internal ExchangeRound =
    /// The most variables of the followed peaks together. Further peaks are anchors, which cost a run none.
    [<Literal>]
    let private MostFollowed = 100

    /// The runs that may stall without a gain: one that follows its peaks, and one that holds them.
    [<Literal>]
    let private MostStalls = 2

    /// The radius, in lengths, below which the search has stalled.
    [<Literal>]
    let private Collapsed = 1e-6

    /// A long run is challenged again once its evaluations have grown by this share.
    [<Literal>]
    let private Growth = 0.5

    let private lengths (terrain: Terrain) : float[] = Domain.inX terrain.Ground terrain.Ground.Lengths

    /// The cases for a run from a design. `earlier` are other y that have mattered, the likeliest first.
    let private choose (context: Context) (terrain: Terrain) (design: Design) (earlier: float[] list) (isHeld: bool) : Cases =
        let n, m, box, layout = design.Choice.Length, design.Worst.At.Length, Terrain.boxOf InY terrain, context.Layout
        let spare = Layout.MostConstraints - layout.OfUpper.Total - layout.OfLower.Total
        // At a minimum n + 1 peaks may be active, and as many again may become so on the way.
        let most = if context.Aim.IsMinimum then min (2 * (n + 1)) (spare / (3 + layout.OfLower.Total)) else 1
        let isCorner (one: Peak) = one.At |> Array.mapi (fun j at -> at = box.Min[j] || at = box.Max[j]) |> Array.forall id
        let followed =
            design.Worst :: List.filter (isCorner >> not) design.Peaks.Tail
            |> List.truncate (max 1 (min most (min MostFollowed (Layout.MostVariables - n - 1) / m)))
            |> List.map _.At
        let keep (kept: float[] list) (y: float[]) = if List.exists (Design.isSamePlace terrain y) kept then kept else kept @ [ y ]
        let all = List.fold keep followed (List.truncate most (List.map _.At design.Peaks) @ earlier)
        {
            Followed = Array.ofList followed
            Anchors = all |> List.skip followed.Length |> List.truncate (2 * most - 2) |> Array.ofList
            IsHeld = isHeld
        }

    /// One peak needs no restating, which leaves Auto all its searches.
    let private isPlain (cases: Cases) (radius: float) : bool =
        cases.All.Length = 1 && not cases.IsHeld && radius = infinity

    let private trusted (terrain: Terrain) (radius: float) (x: float[]) : Box =
        let side (factor: float) = Box.clamp (Terrain.boxOf InX terrain) (Vec.addScaled x (factor * radius) (lengths terrain))
        { Min = side -1.0; Max = side 1.0 }

    /// About how much the worst case changes as each entry of x moves by its length.
    let private span (context: Context) (terrain: Terrain) (design: Design) (ofX: float[]) : Ask<float> =
        let box, x = Terrain.boxOf InX terrain, design.Choice
        let moved (k: int) = Box.advance box x (Scales.randomStep box ofX x (Key.child k context.Key))
        let peaks = List.truncate 2 design.Peaks
        Ask.all [| for k, one in List.indexed (peaks @ peaks) -> Terrain.read terrain terrain.OfLeader (moved k) one.At |> Attempt.map (fun (cost, _) -> cost - one.Height) |]
        |> Ask.map (fun changes -> List.find ((<) 0.0) [ Vec.largest (Array.choose id changes); abs design.Worst.Height; 1.0 ])

    /// A run from a design. None if the black box fails there.
    let private launch (context: Context) (terrain: Terrain) (design: Design) (cases: Cases) (radius: float) : Ask<LocalRun option> =
        let x, ofX = design.Choice, Vec.scale (min 1.0 radius) (lengths terrain)
        if isPlain cases radius then
            LocalRun.start context (x, design.Worst.At)
        else
            // A t that no scenario is below makes a constraint bind, so that models search from the first step.
            let t = Array.min (Sample.finite design.Worst.Heights)
            span (Context.part -1 context) terrain design ofX
            |> Ask.bind (fun length ->
                Epigraph.start context terrain cases (trusted terrain radius x) (Array.append x [| t |], Array.append ofX [| length |]))

    let private incumbent (context: Context) (terrain: Terrain) (design: Design) : Ask<Incumbent option> =
        LevelModel.evaluate terrain.Ground terrain.OfLeader [| Array.append design.Choice design.Worst.At |]
        |> Ask.map (Array.tryFind Vec.isFinite)
        |> Attempt.map (fun reply ->
            let violation = Vec.largest (LevelModel.violations terrain.Ground terrain.OfLeader reply)
            { Design = design; Reply = reply; IsFeasible = violation <= Complementarity.Tie || not context.Aim.IsMinimum; Upheld = None })

    /// Finds the worst case at the problem's start, and starts the first run. None if the method does not suit.
    let start (context: Context) (rate: float) (hints: float[][]) : Ask<Exchanging option> =
        let x, y = context.Task.StartX, context.Task.StartY
        attempt {
            let! measured = Terrain.measure (Context.part 0 context) (x, y)
            let terrain = { measured with Rate = Some rate }
            let! design, cost =
                ZeroSum.hasFixedSet (Context.part 1 context) terrain x
                |> Ask.bind (fun isFixed -> if isFixed then Design.inspect (Context.part 2 context) terrain x [||] hints else Done None)
                |> Attempt.counted
            let! best = incumbent context terrain design
            let cases = choose context terrain design (List.ofArray hints) false
            let! run = launch (Context.part 3 context) terrain design cases infinity
            return {
                Terrain = terrain
                Best = best
                Top = design.Worst.Height
                Run = run
                Cases = cases
                Origin = x
                Radius = infinity
                Challenged = 0.0, x
                ChallengeCost = cost
                Stalls = 0
                Verdict = None
            }
        }

    /// Starts the next run from the best design. The search ends if none is worth starting, or can be.
    let private restart (context: Context) (last: Report) (earlier: float[] list) (state: Exchanging) : Ask<Exchanging> =
        let design = state.Best.Design
        let cases = choose context state.Terrain design earlier (state.Stalls > 0)
        (if state.Radius < Collapsed || state.Stalls >= MostStalls then
             Done None
         else
             launch { context with Fallen = max 0.0 (state.Top - design.Worst.Height) } state.Terrain design cases state.Radius)
        |> Ask.map (function
            | Some run -> { state with Run = run; Cases = cases; Origin = design.Choice; Challenged = 0.0, design.Choice }
            | None -> { state with Verdict = Some(Rulings.ofExchange false last) })

    /// A run has met noise that the start did not show, so all is measured again as random.
    let private underNoise (context: Context) (report: Report) (state: Exchanging) : Ask<Exchanging option> =
        let kind (pick: NoiseFound * NoiseFound -> NoiseFound) =
            if report.Assessed.NoiseFound |> Option.exists (pick >> _.Kind.IsFresh) then Noise.Fresh else Noise.Seeded
        let own = LocalRun.from (state.Best.Design.Choice, state.Best.Design.Worst.At) context
        start { own with Task = { own.Task with UpperNoise = kind fst; LowerNoise = kind snd } } state.Terrain.Rate.Value state.Cases.All
        |> Attempt.map (fun fresh -> { fresh with Top = state.Top })

    /// Takes in the design that a run has come to, and goes on with that run, starts another, or ends.
    let private settle (context: Context) (report: Report) (found: Incumbent) (state: Exchanging) : Ask<Exchanging> =
        let design, best, hasEnded = found.Design, state.Best, LocalRun.hasEnded state.Run
        // The leader's constraints were read at the first case, so that must be among the worst.
        let isMisread =
            hasEnded && not found.IsFeasible && LocalRun.isFeasible state.Run && not (Terrain.isRandom state.Terrain)
            && design.Given |> List.tryHead |> Option.exists (Design.isAbove design.Tie design.Worst)
        let isRefuted = design.HasNewPeak || (hasEnded && design.HasHigherPeak) || isMisread
        let isFeasible = found.IsFeasible || (LocalRun.isFeasible state.Run && not isMisread)
        let hasGained = Design.isAbove design.Tie best.Design.Worst design.Worst || (isFeasible && not best.IsFeasible)
        let isAccepted =
            not best.IsFeasible
            || isFeasible && (design.Worst.Height < best.Design.Worst.Height || not (isRefuted || Design.isAbove design.Tie design.Worst best.Design.Worst))
        let multipliers =
            if isPlain state.Cases state.Radius then
                let own = [| for one in report.Found.Constraints do if one.Level.IsUpper then one.Multiplier |]
                if Array.forall Option.isSome own then Some(Array.choose id own, [| 1.0 |]) else None
            else
                Epigraph.multipliers context state.Cases report
        let moved = Scales.extent (lengths state.Terrain) (Vec.subtract design.Choice state.Origin)
        let isConfined = moved >= state.Radius * (1.0 - Tolerance.LeastReach)
        let upheld = if isRefuted || isConfined then None else Some(report, multipliers)
        let next = {
            state with
                Best = if isAccepted then { found with IsFeasible = isFeasible; Upheld = upheld } else best
                Stalls = if hasGained then 0 else state.Stalls
        }
        let known = design.Given |> List.sortByDescending _.Height |> List.map _.At
        let widest = min state.Radius Sqp.WholeBox
        if isAccepted && isConfined then
            restart context report known { next with Radius = Sqp.WholeBox * state.Radius }
        elif isRefuted && hasGained && isAccepted then
            restart context report known next
        elif isRefuted || (hasEnded && not isAccepted) then
            let radius = System.Math.Clamp(moved / 2.0, widest / 10.0, widest / 2.0)
            restart context report (List.map _.At (List.truncate design.Choice.Length design.Peaks) @ known) { next with Radius = radius }
        elif not hasEnded then
            Done next
        elif report.Reason.IsStalled && context.Aim.IsMinimum then
            restart context report known { next with Stalls = next.Stalls + 1 }
        else
            Done { next with Verdict = Some(Rulings.ofExchange true report) }

    let private challenge (context: Context) (state: Exchanging) : Ask<Exchanging> =
        let (x, y), report = LocalRun.pair state.Run, LocalRun.report state.Run |> Option.defaultWith (fun () -> LocalRun.known state.Run)
        let cases = Array.append (Array.chunkBySize context.Task.StartY.Length y) state.Cases.Anchors
        ask {
            match! if report.RandomLevels.IsEmpty || Terrain.isRandom state.Terrain then Done None else underNoise (Context.part 0 context) report state with
            | Some fresh -> return fresh
            | None ->
                let! design, cost = Design.inspect (Context.part 1 context) state.Terrain x cases [||] |> Ask.counted
                let next = { state with Challenged = state.Run.Spent, x; ChallengeCost = float cost }
                match! Done design |> Attempt.bind (incumbent context state.Terrain) with
                | Some found -> return! settle (Context.part 2 context) report found next
                | None -> return! restart (Context.part 2 context) report [] { next with Radius = min state.Radius Sqp.WholeBox / 10.0 }
        }

    /// One iteration of the run, or a challenge: once the run has ended, or has moved and cost as much as one.
    let run (context: Context) (state: Exchanging) : Ask<Exchanging> =
        let before, at = state.Challenged
        let isDue = state.Run.Spent - before >= max state.ChallengeCost (Growth * before) && fst (LocalRun.pair state.Run) <> at
        if LocalRun.hasEnded state.Run || isDue then
            challenge context state
        else
            LocalRun.step (Context.allowance Briefly (max 0.0 (context.Left - state.ChallengeCost)) context) state.Run
            |> Ask.map (fun run -> { state with Run = run })
