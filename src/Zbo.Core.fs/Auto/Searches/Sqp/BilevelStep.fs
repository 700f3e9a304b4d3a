namespace Zbo.Core

open Zbo.Core.SqpConstants

/// The multipliers of the leader's problem: for its own constraints, the follower's, and the follower's stationarity.
type internal Prices = { OfOwn: float[]; OfFollowers: float[]; OfStationarity: float[] }

/// A step of x and y along which the follower stays optimal, by the models.
type internal JointStep = {
    Joint: float[]
    /// The step of y alone that the follower's own model still asks for. Gains count from its end.
    Settling: float[]
    /// The follower's multipliers after the step, and which of its inequalities and bounds are then tight.
    After: float[]
    Tightness: Side[]
    Prices: Prices
    /// How much the leader's cost falls, and the violation of its constraints that remains.
    Fall: float
    Slack: float
    /// No neighbouring set of tight constraints was left untried.
    IsLocalOptimum: bool
}

/// What a joint step minimises, about how much that changes over a length, and how far x and y may go.
type internal Aim = { Objective: Quadratic; Span: float; TrustRadiusX: float; TrustRadiusY: float }

/// The follower's optimality conditions, linearised, in units of its scale.
type private Conditions = {
    Unit: float
    /// Its equalities, and its inequalities and bounds. Each has a multiplier, and those start from `Duals`.
    Equalities: Row[]
    Inequalities: Row[]
    Duals: float[]
    /// The rows, over the step, a slack and those multipliers, that keep its Lagrangian stationary.
    Stationarity: Row[]
    /// The step that its own model still asks for.
    Own: float[]
}

/// The leader's step under constraints, after Colson, Marcotte and Savard (2005): it minimises a quadratic subject to
/// the follower's linearised optimality conditions. That takes in kinks of ψ, ties and the edge of the follower's domain.
[<RequireQualifiedAccess>]
module internal BilevelStep =
    let private conditions (domain: Domain) (radius: float) (response: Response) : Conditions =
        let lower, size, roomY = response.Lower, Domain.size domain, Sqp.room domain response.Lower
        let own, hessian =
            Sqp.newton domain response.Multipliers roomY lower, LevelModel.lagrangian response.Multipliers lower
        let isSmall (found: SqpStep) =
            Vec.largest found.Shift <= radius && not (Sqp.isIdle domain response found)
        let unit, (zeros, limits) = Sqp.scale domain hessian lower, LevelModel.rows domain lower
        let bounds = Qp.ofBox (size - domain.Split) roomY
        let pairs =
            Array.append limits (bounds |> Array.map (fun row -> { row with Normal = Domain.ofY domain row.Normal }))
        let stationary (j: int) =
            let held = Array.append zeros pairs |> Array.map (fun row -> row.Normal[j])
            {
                Normal = Array.concat [ Vec.scale (1.0 / unit) hessian[j]; [| 0.0 |]; held ]
                Offset = (LevelModel.cost lower).Gradient[j] / unit
            }
        let multipliers = own |> Option.fold (fun _ found -> found.Duals) response.Multipliers
        let ofRows = Vec.scale (1.0 / unit) (Vec.multiply multipliers (LevelModel.norms lower))
        let ofBound (row: Row) =
            own |> Option.fold (fun _ found -> max 0.0 (Vec.dot row.Normal found.OfBounds) / unit) 0.0
        {
            Unit = unit
            Equalities = zeros
            Inequalities = pairs
            Duals =
                Array.append
                    (Dense.pick (LevelModel.kinds domain lower ||> Array.append) ofRows)
                    (Array.map ofBound bounds)
            Stationarity = Array.map stationary [| domain.Split .. size - 1 |]
            Own = own |> Option.filter isSmall |> Option.fold (fun _ found -> found.Shift) (Vec.zeros size)
        }

    /// The trust region, around the follower's own step. The bounds of y are among the follower's conditions instead.
    let private trustRegion (domain: Domain) (aim: Aim) (own: float[]) (room: Box) : Box =
        let edge (side: float) (i: int) (bound: float) =
            if i < domain.Split then
                side * min (side * bound) aim.TrustRadiusX
            elif side * (own[i] + side * aim.TrustRadiusY) < side * bound then
                own[i] + side * aim.TrustRadiusY
            else
                side * infinity
        { Min = Array.mapi (edge -1.0) room.Min; Max = Array.mapi (edge 1.0) room.Max }

    /// The program in (step, slack, the follower's multipliers), a start that meets it, and how to read a solution.
    let private formulate
        (domain: Domain)
        (aim: Aim)
        (upper: LevelModel)
        (response: Response)
        : Complementary * float[] * (Piece * bool -> JointStep) =
        let lower, size, follower =
            response.Lower, Domain.size domain, conditions domain aim.TrustRadiusY response
        let room, weight, equalities =
            Domain.room domain lower.Centre, (if aim.Span > 0.0 then aim.Span else 1.0), follower.Equalities.Length
        let box =
            Array.append
                (Qp.ofBox size (trustRegion domain aim follower.Own room))
                (Domain.wallRows domain lower.Centre)
        let leader = LevelModel.program domain (aim.Objective, weight) box upper
        let padded (values: float[]) =
            Array.append values (Vec.zeros (size + 1 + follower.Duals.Length - values.Length))
        let widened = Array.map (fun (row: Row) -> { row with Normal = padded row.Normal })
        let relaxed = {
            leader with
                Linear = padded leader.Linear
                Zeros = Array.append (widened follower.Equalities) follower.Stationarity
                Limits = widened leader.Limits
        }
        let slack =
            leader.Limits[box.Length ..] |> Array.map (Qp.at (Array.append follower.Own [| 0.0 |])) |> Array.max
        let inOrder (factor: float) (values: float[]) =
            let norms, order = LevelModel.norms lower, LevelModel.kinds domain lower ||> Array.append
            Vec.divide (Vec.scale factor (Dense.scatter norms.Length order values[.. norms.Length - 1])) norms
        let read ({ Solution = found } as piece: Piece, isLocalOptimum: bool) =
            let step = Box.clamp room found.Minimiser[.. size - 1]
            {
                Joint = step
                Settling = follower.Own
                After = inOrder follower.Unit found.Minimiser[size + 1 ..]
                Tightness = piece.Sides
                Prices = {
                    OfOwn = LevelModel.multipliers domain weight found.OfLimits[box.Length ..] upper
                    OfFollowers = inOrder weight (Array.append found.OfZeros[.. equalities - 1] piece.OfRows)
                    OfStationarity = Domain.ofY domain (Vec.scale (weight / follower.Unit) found.OfZeros[equalities..])
                }
                Fall = (Quadratic.move follower.Own aim.Objective).Output - (Quadratic.move step aim.Objective).Output
                Slack = max 0.0 found.Minimiser[size]
                IsLocalOptimum = isLocalOptimum
            }
        { Relaxed = relaxed; Pairs = widened follower.Inequalities },
        Array.concat [ follower.Own; [| slack |]; follower.Duals ],
        read

    /// The same problem, with whatever the start breaks of the follower's conditions taken for error.
    let private forgiven (problem: Complementary) (start: float[]) : Complementary =
        let met (row: Row) = { row with Offset = row.Offset - Qp.at start row }
        let pair (side: Side) (row: Row) =
            if side.IsTight || Qp.at start row > 0.0 then met row else row
        {
            Relaxed = { problem.Relaxed with Zeros = Array.map met problem.Relaxed.Zeros }
            Pairs = Array.map2 pair (Complementarity.sidesAt problem start) problem.Pairs
        }

    /// The best step within the scope. Both models must have one centre.
    let propose (domain: Domain) (scope: Scope) (aim: Aim) (upper: LevelModel) (response: Response) : JointStep option =
        let problem, start, read = formulate domain aim upper response
        Complementarity.solve scope problem start
        |> Option.orElseWith (fun () -> Complementarity.solve scope (forgiven problem start) start)
        |> Option.map read

    /// The aim of coming nearest to the end of a step, with each variable weighted, within a radius.
    let nearest (weights: float[]) (step: float[]) (radius: float) : Aim =
        let distance = {
            Output = 0.0
            Gradient = Vec.scale -1.0 (Vec.multiply weights step)
            Hessian = Dense.ofDiagonal weights
        }
        { Objective = distance; Span = 1.0; TrustRadiusX = radius; TrustRadiusY = radius }

    /// The shortest step from the models' centre back to where a proposal's tight constraints and stationarity hold.
    let private back
        (domain: Domain)
        (proposal: JointStep)
        (upper: LevelModel)
        (response: Response)
        : JointStep option =
        let size, radius = Domain.size domain, Correctable * Vec.largest proposal.Joint
        let aim = nearest (Array.create size 1.0) (Vec.zeros size) radius
        let problem, start, read = formulate domain aim upper response
        Complementarity.onPiece problem (Array.mapi (fun i at -> if i < size then 0.0 else at) start) proposal.Tightness
        |> Option.map (fun piece -> read (piece, false))

    /// The proposal with its second-order correction, which costs no evaluation.
    let corrected (domain: Domain) (upper: LevelModel) (response: Response) (proposal: JointStep) : JointStep =
        let isCurved =
            [ upper; response.Lower ]
            |> List.exists (LevelModel.constraints >> Array.exists (Quadratic.isLinear >> not))
        let rec from (left: int) (step: JointStep) =
            let ahead = LevelModel.moved domain step.Joint
            match
                if left > 0 then
                    back domain proposal (ahead upper) {
                        response with
                            Lower = ahead response.Lower
                            Multipliers = step.After
                    }
                else
                    None
            with
            | Some more ->
                let isDone = Vec.largest more.Joint < Feasibility
                from (if isDone then 0 else left - 1) {
                    step with
                        Joint = Vec.add step.Joint more.Joint
                        After = more.After
                }
            | None -> step
        from (if isCurved then Corrections else 0) proposal
