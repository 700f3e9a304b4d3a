/// A search on models as the referee sees it, and what it does with a witness.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ModelCandidate

open Zbo.Core.SqpConstants

/// A pair that breaks a constraint, or whose follower is unsolved, is the answer only if no better one was ever seen.
let private chosen (state: Modelled) : ModelPair = defaultArg state.Feasible state.Here

let answer (state: Modelled) : Answer =
    let domain, pair = state.Domain, chosen state
    {
        X = Region.project domain.Region (Domain.inX domain pair.Leading.Centre)
        Y = Domain.inY domain pair.Leading.Centre
        UpperValue = Modelled.value pair
        Stationarity = None
    }

/// The gradient of a level's Lagrangian in its own variables. The leader's has the follower's optimality conditions in it.
let private slopes (state: Modelled) (pair: ModelPair) (level: Level) : float[] =
    let domain, lower, prices = state.Domain, pair.Following.Lower, state.Priced
    if level.IsUpper then
        [
            LevelModel.pull prices.OfOwn pair.Leading
            LevelModel.pull prices.OfFollowers lower
            Dense.times (LevelModel.lagrangian pair.Following.Multipliers lower) prices.OfStationarity
        ]
        |> List.fold Vec.add (LevelModel.cost pair.Leading).Gradient
    else
        Vec.add (LevelModel.cost lower).Gradient (LevelModel.pull pair.Following.Multipliers lower)
    |> fun gradient -> Vec.divide gradient domain.Lengths
    |> if level.IsUpper then Domain.inX domain else Domain.inY domain

let candidate (context: Context) (state: Modelled) : Candidate =
    let domain, pair, count = state.Domain, chosen state, state.Domain.Scenarios.Length
    let response, cost = pair.Following, LevelModel.cost pair.Leading
    let isFeasible =
        if context.Aim.IsMinimum then
            Modelled.isFeasible domain pair
        else
            Sqp.isFeasible domain response
    let isSolved = response.Ending.IsSolved
    // Under noise each set of scenarios begins at the last one's minimum, so its multipliers are estimates of the answer's.
    let isPriced = context.Aim.IsMinimum && isFeasible && (state.HasStopped || count > FirstSet)
    let hints (model: LevelModel) (isKnown: bool) (multipliers: float[]) =
        LevelModel.hints domain (LevelModel.values model) (if isKnown then Some multipliers else None) model
    let upper, lower =
        hints pair.Leading isPriced state.Priced.OfOwn, hints response.Lower isSolved response.Multipliers
    let slope =
        if context.Aim.IsHypergradient && isSolved then
            ActiveSet.hypergradient domain cost.Gradient response
        else
            None
    let own = { answer state with Stationarity = slope |> Option.map Vec.norm }
    let described = {
        Description.create "quadratic models" (Domain.parameters domain state.Trust.Radius) own with
            Hypergradient = slope
    }
    // One scenario's answer may be far from the true follower's. Later sets show how far, by how much they move it.
    let isAnswered = isSolved && (count > 1 || not response.Lower.Errors.IsRandom)
    let bias () =
        Vec.norm state.Priced.OfStationarity * Sqp.indifference domain response
        + Feasibility * Quadratic.span cost
        + state.Resettled / float FirstSet
    {
        Candidate.bare
            (Domain.basePoint domain (Array.append own.X own.Y))
            (fun level -> if level.IsUpper then upper else lower)
            described with
            MeanOf = count
            IsFeasible = isFeasible
            Fall = Modelled.fall state
            Slopes =
                fun level ->
                    if (if level.IsUpper then isPriced else isSolved) then
                        Some(slopes state pair level)
                    else
                        None
            Correction = ActiveSet.correction domain cost.Gradient response
            FollowerBias = if isAnswered && isFeasible then Some(bias ()) else None
            IsAnswered = isAnswered || OwnSolver.isGiven context
    }

/// The best move of x and y within the follower's conditions, by some aim.
let private move (state: Modelled) (aim: Aim) : JointStep option =
    BilevelStep.propose state.Domain Brief aim state.Here.Leading state.Here.Following

/// The direction that a model of the leader's favours near the answer.
let private favoured (state: Modelled) (tilt: float[]) (objective: Quadratic) : float[][] =
    let near = max Tolerance.LeastTrustRadius (LevelModel.radius state.Domain state.Here.Leading)
    let span = let own = Modelled.span state in if own > 0.0 then own else 1.0
    move state {
        Objective = { objective with Gradient = Vec.addScaled objective.Gradient (Tilt * near * span) tilt }
        Span = span
        TrustRadiusX = near
        TrustRadiusY = near
    }
    |> Option.map (fun found -> Vec.subtract found.Joint found.Settling)
    |> Option.filter (fun step -> Vec.largest step > Feasibility)
    |> Option.map (fun step -> Vec.scale (1.0 / Vec.largest step) step)
    |> Option.toArray

/// Where the leader's model gives way most easily, with some variables held. Outside the constraints, it is where
/// their curvature leads back, since a slope would have been followed.
let private softest (key: Key) (state: Modelled) (idle: int[]) : float[][] =
    let domain, upper, size = state.Domain, state.Here.Leading, Domain.size state.Domain
    if state.Feasible.IsSome then
        let held = Dense.scatter size idle (Array.create idle.Length (Modelled.span state / Slight))
        let objective = Modelled.objective state
        let stiffened = { objective with Hessian = Dense.mix 1.0 objective.Hessian 1.0 (Dense.ofDiagonal held) }
        [| 1.0; -1.0 |]
        |> Array.collect (fun side -> favoured state (Vec.scale side (Sample.signs size key)) stiffened)
    else
        let pulls =
            LevelModel.violations domain upper (LevelModel.values upper)
            |> Array.mapi (fun k excess -> System.Math.CopySign(excess, upper.Outputs[k + 1].Output))
        let curvature =
            Quadratic.sum size (LevelModel.weighted (Vec.divide pulls (LevelModel.norms upper)) upper)
        let lowest = Array.head (snd (Dense.eigen curvature))
        [| lowest; Vec.scale -1.0 lowest |]

let private respond (context: Context) (state: Modelled) (key: Key) (step: float[]) : Ask<Pair option> =
    let domain, distance = state.Domain, Vec.largest step
    let whole = Array.append step (Vec.zeros (Domain.size domain - step.Length))
    let isJoint = Vec.largest (Domain.inY domain whole) > 0.0
    let weights = whole |> Array.mapi (fun i _ -> if i < domain.Split || isJoint then 1.0 else Slight)
    let aim = {
        BilevelStep.nearest weights whole distance with
            TrustRadiusY = if isJoint then distance else WholeBox
    }
    match move state aim with
    | Some found when Vec.largest (Vec.subtract found.Joint found.Settling) > Scales.ExactShare * distance ->
        ModelStep.evaluate { context with Key = key } (distance * Tolerance.LeastTrustRadius) state found
        |> Ask.map (Option.filter _.Following.Ending.IsSolved)
        |> Attempt.map (fun pair -> (Domain.basePoint domain pair.Leading.Centre).Centre)
    | _ -> Done None

let moves (context: Context) (state: Modelled) : Moves =
    let domain, here, size = state.Domain, state.Here, Domain.size state.Domain
    let soft = softest (Key.child 0 context.Key) state
    let curved =
        Array.append here.Leading.Outputs here.Following.Lower.Outputs
        |> Array.filter (Quadratic.isLinear >> not)
    let steps () =
        let downhill = favoured state (Vec.zeros size) { Modelled.objective state with Hessian = [||] }
        // ψ has shallow dips between its kinks. Exact models have shown what lies beyond them, and others have not.
        let wider = if here.Leading.IsExact && here.Following.Lower.IsExact then [] else [ Poll.Middle; 0.5 ]
        [|
            yield! downhill |> Array.map (Vec.scale Tolerance.LeastTrustRadius)
            for distance in wider do
                for direction in
                    Array.concat [ soft [||]; downhill; LeaderPoll.rays domain.Split (Key.child 1 context.Key) ] do
                    Vec.scale (distance / Vec.largest direction) direction
        |]
    {
        InY =
            if Sqp.isFeasible domain here.Following then
                Some(ActiveSet.moves domain here.Following)
            else
                None
        Respond = respond context state
        Abreast = max 1 (Dense.MostHeld / (1 + curved.Length * size * size))
        Corrected = Correction.none
        Steps = if context.Aim.IsMinimum && here.Following.Ending.IsSolved then steps () else [||]
        Softest = soft
        Penalties =
            fun level ->
                if level.IsUpper then
                    LevelModel.penalties
                        domain
                        (max state.Penalty (Modelled.span state + System.Double.Epsilon))
                        here.Leading
                else
                    ActiveSet.penalties domain here.Following
    }

let resume (context: Context) (witness: Witness) (stopped: Modelled) : Ask<Modelled option> =
    let domain, here = stopped.Domain, stopped.Here
    let state = { stopped with Trust.Idle = 0; Growing.Confirmations = 0; HasStopped = false }
    match witness with
    | BetterY(y, _) ->
        attempt {
            let! solved = ModelStep.restart context domain FirstCloseness y here.Following
            let! upper = Secants.visit domain solved.Lower.Centre here.Leading
            // The pairs so far may all have had a follower that was not at its best.
            return
                Modelled.record { Leading = upper; Following = solved } {
                    state with
                        Feasible = None
                        IsWary = true
                        IsCareful = false
                        Trust.Radius = WholeBox
                }
        }
    | BetterPair(x, y) ->
        attempt {
            let! lower = Secants.follow domain context.Key (Array.append x y) here.Following.Lower
            let! pair =
                Modelled.answered context domain Complementarity.Tie {
                    here with
                        Following = { here.Following with Lower = lower }
                }
            let gain = Modelled.value here - Modelled.value pair
            return {
                Modelled.accept gain pair state with
                    Trust.Radius = max state.Trust.Radius (if state.Feasible.IsSome then Poll.Middle else WholeBox)
            }
        }
    | TooFewScenarios -> Modelled.resample context state
    | Violated _ when Modelled.isRandom state && (GrowingSample.larger context domain.Scenarios.Length).Length > 2 ->
        Modelled.resample context state
    | Violated(ofX, ofY) -> Rescaling.restart context { domain with Lengths = Array.append ofX ofY } state
    | Elsewhere _
    | Noisier _ -> Rescaling.restart context domain state
