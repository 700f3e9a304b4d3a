namespace Zbo.Core

open Zbo.Core.SqpConstants

/// Both levels at one point.
type internal ModelPair = { Leading: LevelModel; Following: Response }

/// The trust radius, the steps in a row that have failed, and those that have gained next to nothing.
type internal ModelTrust = { Radius: float; Rejected: int; Idle: int }

/// The search on models of every output of both levels.
type internal Modelled = {
    Domain: Domain
    Here: ModelPair
    /// The best pair that met every constraint, on the present scenarios if any did.
    Feasible: ModelPair option
    /// The multipliers of the latest proposal.
    Priced: Prices
    /// The leader's curvature that comes through third derivatives of the follower's cost, learnt from secants.
    Hidden: float[][]
    /// The follower before the last step, until that secant has been used.
    Earlier: Response option
    Trust: ModelTrust
    /// The weight of violations in the leader's merit.
    Penalty: float
    /// The leader's highest cost so far, from which its fall is counted.
    Highest: float
    /// Both levels were measured with care near here.
    IsCareful: bool
    Growing: GrowingSample
    /// A poll has once refuted the follower's answer, so every later one is polled.
    IsWary: bool
    /// The search has stopped here, so the multipliers are those of the answer.
    HasStopped: bool
    /// How much the leader's cost changed when the follower last answered fresh scenarios.
    Resettled: float
}

/// The leader's trust-region iteration on models.
[<RequireQualifiedAccess>]
module internal Modelled =
    let private opened (radius: float) : ModelTrust = { Radius = radius; Rejected = 0; Idle = 0 }

    let value (pair: ModelPair) : float = (LevelModel.cost pair.Leading).Output

    let isRandom (state: Modelled) : bool =
        state.Here.Leading.Errors.IsRandom || state.Here.Following.Lower.Errors.IsRandom

    let isFeasible (domain: Domain) (pair: ModelPair) : bool =
        Sqp.isFeasible domain pair.Following
        && LevelModel.violation domain pair.Leading <= Complementarity.Tie

    /// Moves to a pair.
    let record (pair: ModelPair) (state: Modelled) : Modelled =
        let isAnswer = pair.Following.Ending.IsSolved && isFeasible state.Domain pair
        {
            state with
                Here = pair
                Feasible = (if isAnswer then Some pair else state.Feasible)
                Highest = max state.Highest (value pair)
        }

    /// The follower solved from its models' centre, and the leader evaluated there.
    let answered (context: Context) (domain: Domain) (closeness: float) (pair: ModelPair) : Ask<ModelPair option> =
        attempt {
            let! response = Sqp.solve context domain closeness pair.Following
            let! upper = Secants.visit domain response.Lower.Centre pair.Leading
            return { Leading = upper; Following = response }
        }

    /// Measures both levels at a point, with the follower solved. `fallen` is what an earlier search has gained.
    let start
        (context: Context)
        (domain: Domain)
        (point: float[])
        (replies: float[][])
        (fallen: float)
        : Ask<Modelled option> =
        let blank (level: Level) (reply: float[]) =
            LevelModel.blank level (Problem.noise level context.Task) point (Domain.completed domain level point reply)
        let upper, lower = blank Upper replies[0], blank Lower replies[1]
        let none (model: LevelModel) = Vec.zeros (model.Outputs.Length - 1)
        attempt {
            let! measured = Hessians.measure domain (Key.child 0 context.Key) false lower
            let! pair =
                answered (Context.part 1 context) domain FirstCloseness {
                    Leading = upper
                    Following = {
                        Sqp.unsolved measured with
                            Ending = if OwnSolver.isGiven context then Solved else Unsolved
                    }
                }
            let! leading = Hessians.measure domain (Key.child 2 context.Key) false pair.Leading
            return
                record { pair with Leading = leading } {
                    Domain = domain
                    Here = pair
                    Feasible = None
                    Priced = { OfOwn = none upper; OfFollowers = none lower; OfStationarity = Vec.zeros point.Length }
                    Hidden = [||]
                    Earlier = None
                    Trust = opened WholeBox
                    Penalty = 0.0
                    Highest = value pair + fallen
                    IsCareful = false
                    Growing = GrowingSample.start
                    IsWary = false
                    HasStopped = false
                    Resettled = 0.0
                }
        }

    /// About how much the leader's cost changes over a length. Multipliers stay out of it, since they are bounded by it.
    let span (state: Modelled) : float = LevelModel.span state.Here.Leading

    /// The fall that tolerances are shares of.
    let fall (state: Modelled) : float =
        let fallen = state.Highest - value state.Here
        if isRandom state then
            fallen
        else
            System.Math.Clamp(fallen, LeastSpans * span state, Tolerance.MostSpans * span state)

    let tolerance (context: Context) (state: Modelled) : float =
        Tolerance.gap context Tolerance.Exact (isRandom state) (fall state)

    /// The leader's cost, with the curvature of its Lagrangian.
    let objective (state: Modelled) : Quadratic =
        let upper, lower = state.Here.Leading, state.Here.Following.Lower
        let terms =
            Seq.append
                [ 1.0, LevelModel.lagrangian state.Priced.OfOwn upper; 1.0, state.Hidden ]
                (LevelModel.weighted state.Priced.OfFollowers lower)
        { LevelModel.cost upper with Hessian = Quadratic.sum (Domain.size state.Domain) terms }

    let propose (scope: Scope) (radius: float) (state: Modelled) : JointStep option =
        BilevelStep.propose
            state.Domain
            scope
            {
                Objective = objective state
                Span = span state
                TrustRadiusX = radius
                TrustRadiusY = radius
            }
            state.Here.Leading
            state.Here.Following

    /// The standard deviation of the leader's cost, with the part that comes through the follower's answer.
    let valueNoise (state: Modelled) : float =
        let domain, here = state.Domain, state.Here
        let upper, lower = LevelModel.noise domain here.Leading, LevelModel.noise domain here.Following.Lower
        Vec.norm [|
            upper[0]
            Vec.norm (Vec.multiply state.Priced.OfOwn upper[1..])
            Vec.norm (Vec.multiply state.Priced.OfFollowers lower[1..])
            Vec.norm state.Priced.OfStationarity * (LevelModel.slopeErrors domain here.Following.Lower)[0]
        |]

    /// Brings the slopes up to date, and the follower's curvature along the adjoint, on which the hypergradient rests.
    let measure (context: Context) (state: Modelled) : Ask<Modelled option> =
        let domain, response = state.Domain, state.Here.Following
        let current (part: int) (model: LevelModel) =
            if state.Trust.Rejected = Suspicious && model.Travelled > 0.0 && not model.IsExact then
                Hessians.measure domain (Key.child part context.Key) false model
            else
                Secants.refresh domain (Key.child part context.Key) true model
        attempt {
            let! lower = current 0 response.Lower
            and! upper = current 1 state.Here.Leading
            let measured = { state with Here = { Leading = upper; Following = { response with Lower = lower } } }
            // Multipliers that served to reach the feasible set say nothing of the cost.
            let prices =
                propose Nearby state.Trust.Radius measured
                |> Option.filter (fun step -> step.Slack <= Complementarity.Tie)
                |> Option.fold (fun _ step -> step.Prices) state.Priced
            let adjoint = prices.OfStationarity
            let isKnown =
                lower.IsExact
                || lower.Errors.IsRough
                || lower.Travelled = 0.0
                || Vec.largest adjoint = 0.0
                || state.Trust.Rejected > 1
                || Vec.largest response.Lower.SinceX = 0.0 && state.Trust.Rejected = 0
            let! sharp = surely (if isKnown then Done lower else Secants.sharpen domain adjoint lower)
            let learnt (earlier: Response) =
                let step = Domain.between domain earlier.Lower.Centre sharp.Centre
                let pull (multipliers: float[]) (model: LevelModel) =
                    Dense.times (LevelModel.lagrangian multipliers model) adjoint
                let change = Vec.subtract (pull response.Multipliers sharp) (pull earlier.Multipliers earlier.Lower)
                let kept = state.Hidden |> Array.map (Vec.scale (exp (-Vec.largest step / HiddenMemory)))
                if Vec.largest step > LevelModel.radius domain sharp && not sharp.Errors.IsRough then
                    Quadratic.update step (Vec.subtract change (Quadratic.times kept step)) kept
                else
                    kept
            return {
                measured with
                    Here = { Leading = upper; Following = { response with Lower = sharp } }
                    Priced = prices
                    Hidden =
                        if state.Trust.Rejected = Suspicious then
                            [||]
                        else
                            state.Earlier |> Option.fold (fun _ -> learnt) state.Hidden
                    Earlier = None
            }
        }

    /// The leader's cost, plus the penalty on the worst violation of its constraints.
    let merit (state: Modelled) : float[] -> float =
        let violations = LevelModel.violations state.Domain state.Here.Leading
        fun values -> values[0] + state.Penalty * Vec.largest (violations values)

    /// The leader's outputs once the follower has settled.
    let settled (state: Modelled) (proposal: JointStep) : float[] =
        LevelModel.values (LevelModel.moved state.Domain proposal.Settling state.Here.Leading)

    /// The state with a penalty that outweighs the multipliers and makes the proposal a descent; and the predicted
    /// reduction.
    let promising (proposal: JointStep) (state: Modelled) : Modelled * float =
        let upper = state.Here.Leading
        let mended =
            max 0.0 (Vec.largest (LevelModel.violations state.Domain upper (settled state proposal)) - proposal.Slack)
        let least = max (state.Penalty / Relief) (span state + System.Double.Epsilon)
        let penalty = Sqp.exactPenalty least (proposal.Prices.OfOwn, upper) (proposal.Fall, mended)
        { state with Penalty = penalty }, proposal.Fall + penalty * mended

    /// Takes a pair that has been found lower.
    let accept (gain: float) (pair: ModelPair) (state: Modelled) : Modelled =
        let distance = Vec.largest (Domain.between state.Domain state.Here.Leading.Centre pair.Leading.Centre)
        let moved =
            record pair {
                state with
                    Earlier = Some state.Here.Following
                    Trust.Rejected = 0
                    Growing.Gained = state.Growing.Gained + gain
                    IsCareful = state.IsCareful && distance < CarefulRange
                    HasStopped = false
            }
        // A way back from beyond the constraints may end above where it began.
        match state.Feasible with
        | Some best when value best < value pair && not (isRandom state || isFeasible state.Domain state.Here) -> {
            moved with
                Feasible = Some best
          }
        | _ -> moved

    /// Measures both levels afresh and with care, and solves the follower closely. Models that have predicted
    /// everything need their slopes alone.
    let sharpen (context: Context) (state: Modelled) : Ask<Modelled option> =
        let afresh (part: int) (model: LevelModel) =
            if model.IsExact then
                Secants.remeasure state.Domain model
            else
                // The noise was measured far from here, perhaps where the outputs were of another size.
                let isKept = model.Errors.Kind.IsExact
                Hessians.measure state.Domain (Key.child part context.Key) true { model with IsTested = isKept }
                // The curvature's wide differences leave third derivatives in the slopes.
                |> Attempt.bind (fun found ->
                    if found.Errors.IsRough then Done(Some found) else Secants.remeasure state.Domain found)
        attempt {
            let! lower = afresh 0 state.Here.Following.Lower
            let! pair =
                answered (Context.part 1 context) state.Domain Complementarity.Tie {
                    state.Here with
                        Following = { state.Here.Following with Lower = lower }
                }
            let! upper = afresh 2 pair.Leading
            return
                record { pair with Leading = upper } {
                    state with
                        IsCareful = true
                        Earlier = None
                        Trust = opened WholeBox
                        Domain = { state.Domain with Wall = None }
                }
        }

    /// Goes on with more scenarios, all fresh.
    let resample (context: Context) (state: Modelled) : Ask<Modelled option> =
        let domain = {
            state.Domain with
                Scenarios = GrowingSample.larger context state.Domain.Scenarios.Length
        }
        let afresh (part: int) (point: float[]) (model: LevelModel) =
            attempt {
                let! values = LevelModel.at domain model point
                let arrived = Secants.record domain point values model
                return! Hessians.measure domain (Key.child part context.Key) false arrived
            }
        let response = state.Here.Following
        attempt {
            let! lower =
                if response.Lower.Errors.IsRandom then
                    afresh 1 response.Lower.Centre response.Lower
                else
                    Done(Some response.Lower)
            let! solved = Sqp.solve (Context.part 2 context) domain FirstCloseness { response with Lower = lower }
            let! upper = afresh 3 solved.Lower.Centre state.Here.Leading
            let moved = Domain.between domain response.Lower.Centre upper.Centre
            return
                record { Leading = upper; Following = solved } {
                    state with
                        Domain = domain
                        Earlier = None
                        Trust = opened (max state.Trust.Radius 1.0)
                        Growing.Gained = 0.0
                        Resettled = abs (Vec.dot (LevelModel.cost upper).Gradient moved)
                }
        }
