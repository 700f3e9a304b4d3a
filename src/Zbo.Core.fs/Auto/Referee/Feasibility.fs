/// The one test of the constraints at an answer. It rests on the values, slopes and noise found there.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Feasibility

/// The distance, in lengths, within which a constraint holds: for smooth values, and for all others.
[<Literal>]
let private Smooth = 1e-6

[<Literal>]
let private Rough = 1e-4

/// The random differences that size a constraint's slope, and their width in lengths.
[<Literal>]
let private Lines = 3

[<Literal>]
let private Width = 1e-3

/// A constraint's mean and that mean's error, its scatter between scenarios, its noise bound, and its excess over that.
type private Estimate = { Value: float; Error: float; Scatter: float; NoiseBound: float; Excess: float }

/// The lengths that distances are measured in. A search's own may date from a start far out.
let lengths (basePoint: BasePoint) : Pair =
    let capped = Array.map2 (fun (length: float) (at: float) -> min length (max (abs at) 1.0))
    capped (fst basePoint.Sizes) (fst basePoint.Centre), capped (snd basePoint.Sizes) (snd basePoint.Centre)

/// The length of each constraint's gradient, as far as noise cannot fake it; else the search's, shortened as its
/// lengths were.
let private norms
    (context: Context)
    (isMeasured: bool)
    (basePoint: BasePoint)
    (level: Level)
    (hints: LevelHints)
    : Ask<float[]> =
    let limits = { basePoint.Limits with OfX = Scales.hull context.Task.StartX.Length context.Callable }
    let own, key = { basePoint with Sizes = lengths basePoint; Limits = limits }, Key.child 4 context.Key
    let shortened = Array.min (Vec.divide (own.Sizes ||> Array.append) (basePoint.Sizes ||> Array.append))
    let norm (replies: float[][]) (k: int) (hinted: float) =
        let changes =
            replies
            |> Array.skip (min 1 replies.Length)
            |> Array.map (fun reply -> reply[k + 1] - replies[0][k + 1])
        let size = Vec.largest changes
        if size > 0.0 && size > 2.0 * Sample.significant * Candidate.noise hints (k + 1) (replies[0][k + 1]) then
            size / Width
        else
            shortened * hinted
    BasePoint.replies own level (if isMeasured && basePoint.Replies.HasLowerCost then Lines + 1 else 0) (fun k ->
        (if k = 0 then basePoint.Centre else BasePoint.along own (key, k) Width), basePoint.OwnSeed)
    |> Ask.map (fun replies -> Array.mapi (norm replies) hints.Norms)

/// The steepest that each constraint can be, by how much it changes over a length. Beside a jump, close values show any slope.
let private steepest
    (context: Context)
    (isMeasured: bool)
    (basePoint: BasePoint)
    (level: Level)
    (values: float[])
    : Ask<float[]> =
    let own = { basePoint with Sizes = lengths basePoint }
    BasePoint.replies own level (if isMeasured && basePoint.Replies.HasLowerCost then Lines + 1 else 0) (fun k ->
        BasePoint.along own (Key.child 6 context.Key, k / 2) (if k % 2 = 0 then 1.0 else -1.0), basePoint.OwnSeed)
    |> Ask.map (fun replies ->
        values
        |> Array.mapi (fun k value ->
            match Vec.largest (replies |> Array.map (fun reply -> reply[k + 1] - value)) with
            | change when change > 0.0 -> change / Poll.Middle
            | _ -> infinity))

/// A level's constraints, each with whether it is broken by more than the scatter of single scenarios.
let private ofLevel
    (context: Context)
    (mayEvaluate: bool)
    (evidence: Evidence)
    (level: Level)
    : Ask<(ConstraintFound * bool) list> =
    let basePoint, hints = evidence.Measured.BasePoint, evidence.Measured.Hints level
    let counts = Layout.counts level basePoint.Replies
    let replies =
        evidence.AtAnswer
        |> Option.map (fun found ->
            (if level.IsUpper then found.OfUpper else found.OfLower) |> Array.filter Vec.isFinite)
        |> Option.filter (Array.isEmpty >> not)
        |> Option.defaultValue (Array.filter (Array.isEmpty >> not) [| hints.Reply |])
    let tolerance =
        if level.IsLower && OwnSolver.isGiven context then OwnSolver.Feasibility
        elif hints.Assumed.IsRough || OwnSolver.isGiven context then Rough
        else Smooth
    let read (k: int) =
        let sample = replies |> Array.map (fun reply -> reply[k + 1])
        let scatter, count =
            if sample.Length > 1 then
                NoiseTest.scatter sample, sample.Length
            else
                hints.Assumed.Each[k + 1].Scatter, evidence.Measured.MeanOf
        let value, error =
            (if scatter > 0.0 then Array.average sample else sample[0]), scatter / sqrt (float count)
        let bySolver =
            if level.IsUpper then
                evidence.SolverError |> Option.fold (fun _ own -> own[k + 1]) 0.0
            else
                0.0
        let within =
            match hints.Assumed.Kind, 2.0 * Candidate.noise hints (k + 1) value with
            | Noise.Fresh, _ -> 0.0
            | Noise.Seeded, own -> own
            | _, own -> min own (Poll.Middle * hints.Norms[k])
        let noiseBound = Sample.significant * (error + within) + bySolver
        {
            Value = value
            Error = error
            Scatter = scatter
            NoiseBound = noiseBound
            Excess = counts.Excess(k, value) - noiseBound
        }
    let all = Array.init (if replies.Length = 0 then 0 else counts.Total) read
    // A search whose claim stands has found the constraints smooth.
    let mayJump =
        mayEvaluate
        && all.Length > 0
        && (evidence.Claimed.PredictedGap.IsNone || not evidence.Claimed.Obstacles.IsEmpty)
    Ask.both
        (norms context (mayEvaluate && all |> Array.exists (fun one -> one.Excess > 0.0)) basePoint level hints)
        (steepest context mayJump basePoint level (all |> Array.map _.Value))
    |> Ask.map (fun (norms, limits) -> limits |> Array.mapi (fun k -> min norms[k]))
    |> Ask.map (fun norms -> [
        for k, one in Array.indexed all ->
            let isEquality, distance = k >= counts.Inequalities, one.Excess / norms[k]
            // The search met a noisy constraint on its own scenarios, whose mean has an error too.
            let slack =
                tolerance * norms[k]
                + one.NoiseBound
                + Sample.significant * one.Scatter / sqrt (float evidence.Measured.MeanOf)
            let isActive = isEquality || one.Value >= -slack
            ConstraintFound(
                level,
                (if isEquality then k - counts.Inequalities else k),
                isEquality,
                one.Value,
                (if one.Scatter > 0.0 then Some one.Error else None),
                isActive,
                (if distance > tolerance then abs one.Value else 0.0),
                hints.Multipliers |> Option.map (fun found -> if isActive then found[k] + 0.0 else 0.0)
            ),
            distance > tolerance && one.Excess > one.Scatter
    ])

/// Every constraint holds, when it is measured again. The leader's do not count where x is given.
let check (mayEvaluate: bool) (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    Ask.both (ofLevel context mayEvaluate evidence Upper) (ofLevel context mayEvaluate evidence Lower)
    |> Ask.map (fun (upper, lower) ->
        let counted, candidate = (if context.Aim.IsMinimum then upper @ lower else lower), evidence.Measured
        let next = { evidence with Constraints = List.map fst (upper @ lower) }
        if counted |> List.exists (fun (one, _) -> one.Violation > 0.0) then
            let isNews = candidate.IsFeasible && mayEvaluate && evidence.Witness.IsNone
            Evidence.refute
                "A constraint is broken."
                []
                (if isNews then Some(Violated(lengths candidate.BasePoint)) else None)
                { next with Breach = if List.exists snd counted then InMostScenarios else InTheMean }
        elif next.Constraints.IsEmpty then
            CheckFinding.Skipped "The constraints have not been evaluated.", next
        else
            CheckFinding.Passed, next)

/// For each variable on a bound of its box, how much its level's optimum improves for each unit that the bound gives way.
let boundPrices (context: Context) (candidate: Candidate) : (Level * int * float) list = [
    let x, y = candidate.BasePoint.Centre
    for level, point, stated in [ Upper, x, Region.box context.Task.XRegion; Lower, y, context.Task.YBox ] do
        for box in Option.toList stated do
            let held =
                Array.init point.Length (fun i -> point[i] <= box.Min[i] || point[i] >= box.Max[i])
                |> Dense.indicesOf
            for slopes in Option.toList (if held.Length > 0 then candidate.Slopes level else None) do
                // A fixed variable is never moved, so its slope is not known.
                for i in held |> Array.filter (fun i -> box.Min[i] < box.Max[i]) do
                    level, i, max 0.0 (if point[i] <= box.Min[i] then slopes[i] else -slopes[i])
]
