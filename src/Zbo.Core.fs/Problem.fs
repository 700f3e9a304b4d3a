namespace Zbo.Core

open System

/// What a point asks for: the leader's cost f, or the follower's cost g.
[<Struct>]
type Level =
    /// The leader's cost, f.
    | Upper
    /// The follower's cost, g.
    | Lower
    /// The answer of the caller's own solver to x, from the warm start y. Only a layout with a solver is asked for it.
    | Respond

[<RequireQualifiedAccess>]
module internal Level =
    /// Throws an ArgumentException unless the level has a cost.
    let requireCost (what: string) (level: Level) : unit =
        if level.IsRespond then
            invalidArg (nameof level) $"{what} belongs to the level Upper or Lower, and not to Respond."

/// What disturbs the values of a cost.
[<RequireQualifiedAccess>]
type Noise =
    /// Not declared: Auto finds out.
    | Unknown
    /// The same point always gives the same value.
    | Exact
    /// Equal seeds give equal scenarios.
    | Seeded
    /// No seed replays it.
    | Fresh
    /// Repeatable, but printed or computed to few digits.
    | Rounded

/// Everything about a bilevel problem but its two costs.
[<NoEquality; NoComparison>]
type Problem = {
    /// Where x starts.
    StartX: float[]
    /// Where y starts.
    StartY: float[]
    /// The set that x must lie in.
    XRegion: Region
    /// The bounds of y, if it has any.
    YBox: Box option
    /// The typical size of a change in each entry of x.
    XScale: float[] option
    /// The typical size of a change in each entry of y.
    YScale: float[] option
    /// The noise that is declared for the leader's cost.
    UpperNoise: Noise
    /// The same for the follower's.
    LowerNoise: Noise
}

/// Stating and checking problems.
[<RequireQualifiedAccess>]
module Problem =
    /// An unconstrained problem with this start.
    let from (startX: float[]) (startY: float[]) : Problem = {
        StartX = Array.copy startX
        StartY = Array.copy startY
        XRegion = Everywhere
        YBox = None
        XScale = None
        YScale = None
        UpperNoise = Noise.Unknown
        LowerNoise = Noise.Unknown
    }

    /// The noise declared for a level.
    let internal noise (level: Level) (problem: Problem) : Noise =
        if level.IsUpper then problem.UpperNoise else problem.LowerNoise

    /// Whether bounds fix every entry of x.
    let internal isHeld (problem: Problem) : bool =
        Region.box problem.XRegion |> Option.exists (fun box -> box.Min = box.Max)

    /// The problem with x fixed at its start.
    let internal held (problem: Problem) : Problem = {
        problem with
            XRegion = Within { Min = problem.StartX; Max = problem.StartX }
    }

    /// The units that the paper's steps and radii take for x. Projecting onto a set that is no box needs one for all entries.
    let internal xUnits (problem: Problem) : float[] =
        match problem.XScale, problem.XRegion with
        | Some scale, (Everywhere | Within _) -> scale
        | given, _ -> Array.create problem.StartX.Length (given |> Option.fold (fun _ -> Array.min) 1.0)

    /// The same for y.
    let internal yUnits (problem: Problem) : float[] =
        problem.YScale |> Option.defaultWith (fun () -> Array.create problem.StartY.Length 1.0)

    /// The nearest y that the follower may choose.
    let clampY (problem: Problem) (y: float[]) : float[] =
        match problem.YBox with
        | Some box -> Box.clamp box y
        | None -> y

    let private requireEach (name: string) (rule: string) (holds: int -> bool) (values: float[]) : unit =
        for i in 0 .. values.Length - 1 do
            if not (holds i) then
                invalidArg name (FormattableString.Invariant $"{name}[{i}] is {values[i]}, but must be {rule}.")

    let private requireLength (name: string) (start: float[]) (values: float[]) : unit =
        if values.Length <> start.Length then
            invalidArg name $"{name} has {values.Length} entries, but its start has {start.Length}."

    let private checkBox (name: string) (startName: string) (start: float[]) (box: Box) : unit =
        requireLength name start box.Min
        requireLength name start box.Max
        box.Max |> requireEach $"{name}.max" "a number" (fun i -> not (Double.IsNaN box.Max[i]))
        box.Min
        |> requireEach $"{name}.min" "a number that is not above max" (fun i -> box.Min[i] <= box.Max[i])
        start
        |> requireEach startName $"within the bounds of {name}" (fun i ->
            box.Min[i] <= start[i] && start[i] <= box.Max[i])

    let private checkRegion (start: float[]) (region: Region) : unit =
        match region with
        | Everywhere -> ()
        | Within box -> checkBox "XSet" "startX" start box
        | CutBox cut ->
            checkBox "XSet" "startX" start cut.Hull
            if not (Cut.admits cut start) then
                invalidArg "startX" "startX breaks a known constraint on x."
        | _ ->
            match region with
            | Ball(centre, radius) ->
                requireLength "XSet" start centre
                centre |> requireEach "XSet.centre" "finite" (fun i -> Double.IsFinite centre[i])
                if not (radius > 0.0 && radius < infinity) then
                    invalidArg "XSet" "The radius of XSet must be positive and finite."
            | Simplex total when not (total > 0.0 && total < infinity) ->
                invalidArg "XSet" "The total of XSet must be positive and finite."
            | _ -> ()
            requireLength "XSet" start (Region.project region start)
            if not (Region.contains region start) then
                invalidArg "startX" "startX lies outside XSet."

    /// Throws an ArgumentException that names the first thing wrong with the problem.
    let check (problem: Problem) : unit =
        for name, start, scaleName, scale in
            [
                "startX", problem.StartX, "XScale", problem.XScale
                "startY", problem.StartY, "YScale", problem.YScale
            ] do
            if start.Length = 0 then
                invalidArg name $"{name} must have at least one entry."
            start |> requireEach name "finite" (fun i -> Double.IsFinite start[i])
            for sizes in Option.toList scale do
                requireLength scaleName start sizes
                sizes
                |> requireEach scaleName "positive and finite" (fun i -> sizes[i] > 0.0 && sizes[i] < infinity)
        checkRegion problem.StartX problem.XRegion
        problem.YBox |> Option.iter (checkBox "YSet" "startY" problem.StartY)

    /// The budget of a run that was given none.
    let defaultBudget (problem: Problem) : int64 =
        min 10_000_000L (10_000L + 2_500L * int64 (problem.StartX.Length + problem.StartY.Length))
