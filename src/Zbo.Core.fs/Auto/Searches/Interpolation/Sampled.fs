namespace Zbo.Core

/// An x, the solver's answer to it, and the leader's outputs there.
type internal Visit = { Choice: float[]; Reply: float[]; Readings: float[] }

/// The search on values of ψ alone, each of which takes a call of the caller's solver.
type internal Sampled = {
    /// The leader's variables alone.
    Space: Domain
    Seen: Visit list
    /// The best so far by merit, and the best that meets the leader's constraints.
    Incumbent: Visit
    Admissible: Visit option
    /// The models around the incumbent, and the covariance of the cost's slopes.
    Fitted: LevelModel
    Covariance: float[][]
    /// The trust region's radius, and the resolution below which it does not fall until nothing more is found.
    Trusted: float
    Resolution: float
    /// The last step failed.
    HasFailed: bool
    /// Another seed changes the solver's answer.
    IsSolverRandom: bool
    /// A value has been repeated, so its scatter is known.
    IsRepeated: bool
    /// The weight of violations in the merit, and the multipliers of the latest step.
    Weight: float
    Multipliers: float[]
    /// The leader's highest cost so far; the gains at this resolution, and since the last check or set of scenarios.
    Top: float
    GainedHere: float
    GainedSince: float
    /// The checks, or the sets of scenarios, in a row that nothing has come of.
    Fruitless: int
    IsPolled: bool
    /// The values since progress was last judged and the gain in them, and the gain below which a sweep is due.
    Recent: int * float
    SweepBelow: float
    /// The values since a step last succeeded, or the resolution changed.
    Wasted: int
    Notes: Warning list
}

/// A derivative-free trust region in the manner of Powell's BOBYQA.
[<RequireQualifiedAccess>]
module internal Sampled =
    /// The first resolution, in lengths: a twentieth of a box.
    [<Literal>]
    let FirstResolution = 0.2

    /// The values that a fit takes, for each variable and beyond.
    [<Literal>]
    let private PerVariable = 4

    [<Literal>]
    let private Extra = 6

    let value (solved: Visit) : float = solved.Readings[0]

    let isRandom (state: Sampled) : bool =
        OutputNoise.isRandom state.Fitted.Errors

    let noise (state: Sampled) : float =
        (LevelModel.noise state.Space state.Fitted)[0]

    let private leader (space: Domain) (seed: int) (x: float[]) (y: float[]) : Ask<float[] option> =
        Ask.replies (Batch.ofPoints [| { Level = Upper; X = x; Y = y; Seed = seed } |])
        |> Ask.map (fun replies -> Some(Domain.completed space Upper x replies[0]) |> Option.filter Vec.isFinite)

    /// The solver's answer and the leader's outputs on each of some seeds. A solver that ignores them is called once.
    let samples (state: Sampled) (seeds: int[]) (warm: float[]) (x: float[]) : Ask<Visit[] option> =
        let on (solverSeed: int) (own: int[]) =
            OwnSolver.respond solverSeed x warm
            |> Attempt.bind (fun y ->
                own
                |> Array.map (fun seed ->
                    leader state.Space seed x y
                    |> Attempt.map (fun found -> { Choice = x; Reply = y; Readings = found }))
                |> Attempt.all)
        if state.IsSolverRandom then
            seeds |> Array.map (fun seed -> on seed [| seed |]) |> Attempt.all |> Attempt.map Array.concat
        else
            on seeds[0] seeds

    let private meanFrom (state: Sampled) (warm: float[]) (x: float[]) : Ask<Visit option> =
        let mean (vectors: float[][]) =
            Vec.add vectors[0] (Sample.mean (vectors |> Array.map (fun one -> Vec.subtract one vectors[0])))
        samples state state.Space.Scenarios warm x
        |> Attempt.map (fun found -> {
            Choice = x
            Reply = mean (found |> Array.map _.Reply)
            Readings = mean (found |> Array.map _.Readings)
        })

    /// ψ a step from the incumbent, as a mean over the scenarios.
    let probe (state: Sampled) (step: float[]) : Ask<Visit option> =
        meanFrom state state.Incumbent.Reply (Domain.advance state.Space state.Incumbent.Choice step)

    let violation (state: Sampled) (solved: Visit) : float =
        Vec.largest (LevelModel.violations state.Space state.Fitted solved.Readings)

    let merit (state: Sampled) (solved: Visit) : float =
        value solved + state.Weight * violation state solved

    /// Fits the models to the values nearest the incumbent.
    let refit (state: Sampled) : Sampled =
        let space, centre = state.Space, state.Incumbent.Choice
        let moved = {
            LevelModel.moved space (Domain.between space state.Fitted.Centre centre) state.Fitted with
                Centre = centre
        }
        let nearest =
            state.Seen
            |> List.map (fun solved -> Domain.between space centre solved.Choice, solved.Readings)
            |> List.sortBy (fst >> Vec.norm)
            |> List.truncate (PerVariable * centre.Length + Extra)
        let noise = Vec.scale (1.0 / sqrt (float space.Scenarios.Length)) moved.Errors.Within
        let outputs, covariance = Interpolation.fit state.Trusted (Array.ofList nearest) noise moved.Outputs
        { state with Fitted = { moved with Outputs = outputs }; Covariance = covariance }

    /// Takes in some values. The best of them becomes the incumbent if it is better.
    let absorb (found: Visit[]) (state: Sampled) : Sampled =
        let best = Array.append [| state.Incumbent |] found |> Array.minBy (merit state)
        let gain = merit state state.Incumbent - merit state best
        let fitted =
            refit {
                state with
                    Seen = List.ofArray found @ state.Seen
                    Incumbent = best
                    Top = max state.Top (value best)
                    GainedHere = state.GainedHere + gain
                    GainedSince = state.GainedSince + gain
                    IsPolled = state.IsPolled && gain = 0.0
                    Recent = fst state.Recent + found.Length, snd state.Recent + gain
            }
        let feasible =
            Array.append [| best |] found
            |> Array.filter (fun solved -> violation fitted solved <= Complementarity.Tie)
        {
            fitted with
                Admissible =
                    Array.append (Option.toArray state.Admissible) feasible |> Array.sortBy value |> Array.tryHead
        }

    /// Starts the models from a value one resolution along each axis.
    let private alongAxes (state: Sampled) : Ask<Sampled> =
        let room = Domain.room state.Space state.Incumbent.Choice
        let roomier =
            Array.map2
                (fun below above ->
                    if above >= min state.Resolution -below then
                        min above state.Resolution
                    else
                        max below -state.Resolution)
                room.Min
                room.Max
        Hessians.along state.Space roomier
        |> Array.filter (fun step -> Vec.largest step > 0.0)
        |> Array.map (probe state)
        |> Ask.all
        |> Ask.map (fun found ->
            let values = Array.choose id found
            // Violations can be weighed only once their slopes are known.
            let sloped =
                refit {
                    state with
                        Seen = List.ofArray values @ [ state.Incumbent ]
                        Trusted = state.Resolution
                        HasFailed = false
                }
            absorb values {
                sloped with
                    Seen = [ state.Incumbent ]
                    Weight = max state.Weight (Sqp.WholeBox * Quadratic.span (LevelModel.cost sloped.Fitted))
            })

    /// Starts from a solved x. One more call shows whether seeds matter, unless the caller has said that they do not.
    let start
        (context: Context)
        (scales: Scales)
        (x: float[], y: float[])
        (fallen: float)
        (notes: Warning list)
        : Ask<Sampled option> =
        let space = { Domain.create context scales with Box = scales.Bounds.OfX; Lengths = scales.XLengths }
        let other = Key.seed (Key.child 0 context.Key)
        attempt {
            let! first = leader space scales.Seed x y
            and! reseeded = if context.Task.UpperNoise.IsExact then Done(Some [||]) else leader space other x y
            and! answer =
                if context.Task.LowerNoise.IsExact then
                    Done(Some y)
                else
                    OwnSolver.respond other x context.Task.StartY |> Ask.map (Option.orElse (Some y))
            let! resolved = if answer = y then Done(Some first) else leader space scales.Seed x answer
            let between =
                Array.mapi
                    (fun k own ->
                        max (abs (resolved[k] - own)) (if reseeded.Length = 0 then 0.0 else abs (reseeded[k] - own)))
                    first
            let blank, solved =
                LevelModel.blank Upper Noise.Exact x first, { Choice = x; Reply = y; Readings = first }
            let isSeeded =
                Vec.largest between > 0.0
                && (x = context.Task.StartX || resolved = first || scales.LowerScale.Noise.Source.IsSeeded)
            return!
                alongAxes {
                    Space = space
                    Seen = [ solved ]
                    Incumbent = solved
                    Admissible = None
                    Fitted = {
                        blank with
                            Errors = {
                                blank.Errors with
                                    Cause = (if isSeeded then Noise.Seeded else Noise.Exact)
                                    Between = between
                            }
                    }
                    Covariance = [||]
                    Trusted = FirstResolution
                    Resolution = FirstResolution
                    HasFailed = false
                    IsSolverRandom = isSeeded && answer <> y
                    IsRepeated = false
                    Weight = 0.0
                    Multipliers = Vec.zeros (first.Length - 1)
                    Top = first[0] + fallen
                    GainedHere = 0.0
                    GainedSince = 0.0
                    Fruitless = 0
                    IsPolled = false
                    Recent = 0, 0.0
                    SweepBelow = infinity
                    Wasted = 0
                    Notes = notes
                }
                |> surely
        }

    /// Forgets all values and starts again from the incumbent, at a resolution and on some scenarios.
    let restart (scenarios: int[]) (resolution: float) (state: Sampled) : Ask<Sampled option> =
        let fresh = { state with Space = { state.Space with Scenarios = scenarios }; Resolution = resolution }
        let isSame = scenarios = state.Space.Scenarios
        (if isSame then Done(Some state.Incumbent) else probe fresh (Vec.zeros state.Space.Split))
        |> Attempt.bind (fun centre ->
            let flat = state.Fitted.Outputs |> Array.map (fun output -> { output with Bends = [||] })
            alongAxes {
                fresh with
                    Incumbent = centre
                    Admissible = state.Admissible |> Option.filter (fun _ -> isSame)
                    Fitted = if isSame then { state.Fitted with Outputs = flat } else state.Fitted
                    GainedHere = 0.0
                    GainedSince = 0.0
            }
            |> surely)

    /// Solves the incumbent again from a neighbour's answer. The difference is the noise that no seed replays.
    let repeat (state: Sampled) : Ask<Sampled> =
        let warm =
            state.Seen
            |> List.tryFind (fun solved -> solved.Choice <> state.Incumbent.Choice)
            |> Option.defaultValue state.Incumbent
        let measured (again: Visit) =
            let errors, count = state.Fitted.Errors, float state.Space.Scenarios.Length
            let scatter =
                Vec.subtract again.Readings state.Incumbent.Readings
                |> Array.map (fun gap -> abs gap * sqrt (count / 2.0))
            let within =
                if state.IsRepeated then
                    Array.map2 (fun was now -> Vec.norm [| was; now |] / sqrt 2.0) errors.Within scatter
                else
                    scatter
            let rounding =
                state.Seen
                |> List.truncate NoiseTest.Measurement
                |> List.map _.Readings
                |> Array.transpose
                |> Array.map NoiseTest.precisionOf
            let floors =
                Array.map2
                    (fun share at -> if share > NoiseTest.Epsilon then share * abs at else 0.0)
                    rounding
                    again.Readings
            let cause =
                if isRandom state then (if Vec.largest within > 0.0 then Noise.Fresh else errors.Cause)
                elif Vec.largest (Vec.add within floors) > 0.0 then Noise.Rounded
                else Noise.Exact
            {
                state with
                    IsRepeated = true
                    Fitted = {
                        state.Fitted with
                            Errors = { errors with Cause = cause; Within = Array.map2 max within floors }
                    }
            }
        meanFrom state warm.Reply state.Incumbent.Choice |> Ask.map (Option.fold (fun _ -> measured) state)
