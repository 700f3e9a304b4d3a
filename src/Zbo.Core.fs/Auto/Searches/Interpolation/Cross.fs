/// The last values of a search by interpolation: both ways along every axis, which gives its predicted gap.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Cross

open Zbo.Core.InterpolationConstants

/// Takes in values both ways along every axis, and along a random line at two distances. Gives whether ψ is smooth on
/// that line, and whether any value failed.
let private measure (key: Key) (slack: float) (radius: float) (state: Sampled) : Ask<Sampled * bool * bool> =
    let space, noiseBound = state.Space, Sample.noiseBound (Sampled.noise state)
    let nodes = Domain.axes space state.Incumbent.Choice radius |> Array.map (Differences.nodes true)
    let along (node: Parabola -> float) =
        nodes |> Array.mapi (fun i one -> Move.toStep space.Split (Move.along i (node one)))
    let line =
        Vec.scale radius (Sample.signs space.Split key)
        |> Array.mapi (fun i entry ->
            if nodes[i].Far = -radius then
                entry * (0.5 + Key.uniform (Key.child i (Key.child -1 key)) / 2.0)
            else
                0.0)
        // Both ends must keep the known constraints, or the line would have a kink of its own.
        |> List.foldBack (fun _ -> Sampled.admitted state >> Vec.scale -1.0) [ 1..4 ]
    Array.concat [
        [| for share in [ 1.0; -1.0; InnerShare; -InnerShare ] -> Vec.scale share line |]
        along _.Near
        along _.Far
    ]
    |> Array.map (fun step -> if Vec.largest step > 0.0 then Sampled.probe state step else Done(Some state.Incumbent))
    |> Ask.all
    |> Ask.map (fun all ->
        let curvature (ends: Trial option[]) =
            ends |> Array.sumBy (Option.fold (fun _ solved -> solved.Value - state.Incumbent.Value) nan)
        let wide, close = curvature all[0..1], curvature all[2..3] / InnerShare / InnerShare
        Sampled.absorb (all |> Array.choose id |> Array.filter ((<>) state.Incumbent)) {
            state with
                Trust.Radius = radius
        },
        abs (wide - close)
        <= KinkShare * abs wide + (4.0 + 1.0 / InnerShare / InnerShare) * noiseBound + slack,
        Array.contains None all)

/// The claim after a cross that has shown no way on, and the state that it is about.
let private claimed
    (allowed: float)
    (step: TrustStep option)
    (stopped: Sampled)
    (state: Sampled)
    : Sampled * float option =
    let gained = state.Growing.Gained - stopped.Growing.Gained
    match step with
    // The referee polls the cross's own points, and so needs no solve, if the answer stays at its centre.
    | Some found when found.PredictedReduction + gained <= allowed && stopped.Admissible = Some stopped.Incumbent ->
        {
            state with
                Incumbent = stopped.Incumbent
                Admissible = stopped.Admissible
                Multipliers = found.Duals
        },
        Some(found.PredictedReduction + gained)
    | Some found ->
        // The answer is the best feasible value, which the incumbent may have left behind.
        let behind (best: Trial) =
            max 0.0 (Sampled.merit state best - Sampled.merit state state.Incumbent)
        { state with Multipliers = found.Duals },
        Some(found.PredictedReduction + Option.fold (fun _ -> behind) infinity state.Admissible)
    | None -> state, None

/// Stops with a claim, unless the cross shows a way on. Beside a kink no quadratic predicts a gap.
let run (context: Context) (stopped: Sampled) : Ask<Progress<Sampled> option> =
    let noiseBound = Sample.noiseBound (Sampled.noise stopped)
    let allowed = max (Sampled.tolerance context stopped) noiseBound
    let radius =
        max Tolerance.LeastTrustRadius (if stopped.Fitted.Errors.Kind.IsExact then 0.0 else stopped.Trust.Resolution)
    attempt {
        let! measured, isSmooth, hasLost = measure context.Key allowed radius stopped |> surely
        let state = { measured with Trust.IsPolled = true }
        let step = TrustStep.propose Poll.Middle { state with Solver.Over.Wall = None } |> Option.map fst
        let isSmall = step |> Option.exists (fun found -> found.PredictedReduction <= allowed)
        let obstacles = if hasLost || (state.Space.Wall.IsSome && not isSmall) then [ Failures ] else []
        let stop (last: Sampled, gap: float option) =
            Stopped(
                last,
                {
                    Claim.stuck obstacles with
                        PredictedGap = (if isSmooth then gap else None)
                        Hidden = noiseBound
                }
            )
        let goOn (crosses: int) =
            Going(Sampled.resolved (state.Trust.Radius, Poll.Middle) { state with Trust.Crosses = crosses })
        if not context.Aim.IsMinimum then
            return stop ({ state with Incumbent = stopped.Incumbent; Admissible = None }, Some 0.0)
        elif not isSmooth && state.Growing.Gained > WorthRestarting * allowed then
            return! SampledStart.restart state.Space.Scenarios RestartResolution state |> Attempt.map Going
        elif state.Growing.Gained - stopped.Growing.Gained > allowed then
            return goOn 0
        elif not isSmall && isSmooth && state.Trust.Crosses < MostFruitless then
            return goOn (state.Trust.Crosses + 1)
        else
            return stop (claimed allowed step stopped state)
    }
