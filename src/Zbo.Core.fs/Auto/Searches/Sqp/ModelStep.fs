/// Trying a joint step: the follower's answer at its end, and what that does to the trust region.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ModelStep

open Zbo.Core.SqpConstants

/// The follower solved again from another y.
let restart
    (context: Context)
    (domain: Domain)
    (closeness: float)
    (y: float[])
    (response: Response)
    : Ask<Response option> =
    Secants.visit domain (Array.append (Domain.inX domain response.Lower.Centre) y) response.Lower
    |> Attempt.bind (Hessians.measure domain (Key.child -1 context.Key) false)
    |> Attempt.bind (fun fresh -> Sqp.solve context domain closeness { response with Lower = fresh })

/// Has the referee poll a solved follower, and solves again from whatever is lower.
let private polled (context: Context) (domain: Domain) (closeness: float) (response: Response) : Ask<Response option> =
    let model = response.Lower
    let hints =
        LevelModel.hints domain (LevelModel.values model) None model, ActiveSet.penalties domain response
    FollowerPoll.run
        context
        (Domain.basePoint domain model.Centre)
        hints
        (LevelModel.seeds domain model)
        (ActiveSet.moves domain response)
    |> Ask.bind (function
        | LowerAt(y, _) -> restart context domain closeness y response
        | _ -> Done(Some response))

/// The pair that a proposal leads to. The leader is evaluated only if the follower is solved. None if evaluations fail.
let evaluate (context: Context) (closeness: float) (state: Modelled) (proposal: JointStep) : Ask<ModelPair option> =
    let domain, upper = state.Domain, state.Here.Leading
    let step, from = BilevelStep.corrected domain upper state.Here.Following proposal, state.Here.Following
    attempt {
        let! lower =
            Secants.follow
                domain
                (Key.child 2 context.Key)
                (Domain.admitted domain from.Lower.Centre step.Joint)
                from.Lower
        let there = { from with Lower = lower; Multipliers = step.After; Ending = Unsolved }
        let! solved = Sqp.solve (Context.part -1 context) domain closeness there
        let! response =
            if state.IsWary && solved.Ending.IsSolved then
                polled (Context.part -2 context) domain closeness solved
            else
                Done(Some solved)
        let! leading =
            if response.Ending.IsSolved then
                Secants.visit domain response.Lower.Centre upper
            else
                Done(Some upper)
        return { Leading = leading; Following = response }
    }

/// Brings a pair that curvature has carried past the leader's constraints back, to as far inside as it was outside.
let rec private restored (context: Context) (returns: int) (state: Modelled) (pair: ModelPair) : Ask<ModelPair> =
    let domain, upper = state.Domain, pair.Leading
    let excess, size, norms = LevelModel.violation domain upper, Domain.size domain, LevelModel.norms upper
    let tightened (k: int) (output: Quadratic) =
        if k = 0 || Domain.isEquality domain Upper (k - 1) then
            output
        else
            { output with Output = output.Output + excess * norms[k - 1] }
    let radius = Correctable * Vec.largest (Domain.between domain state.Here.Leading.Centre upper.Centre)
    let aim = BilevelStep.nearest (Array.create size 1.0) (Vec.zeros size) radius
    let back =
        if returns > 0 && excess > Complementarity.Tie && pair.Following.Ending.IsSolved then
            BilevelStep.propose
                domain
                Brief
                aim
                { upper with Outputs = Array.mapi tightened upper.Outputs }
                pair.Following
            |> Option.filter (fun step -> step.Slack < excess)
        else
            None
    back
    |> Option.fold
        (fun _ -> evaluate (Context.part returns context) (StepCloseness * excess) { state with Here = pair })
        (Done None)
    |> Ask.bind (function
        | Some found when found.Following.Ending.IsSolved && LevelModel.violation domain found.Leading < excess ->
            restored context (returns - 1) state found
        | _ -> Done pair)

/// Where a step has failed, the wall in its way is measured for the next.
let private failed (proposal: JointStep) (shrunk: Modelled) (state: Modelled) : Ask<Modelled> =
    let domain, centre = state.Domain, state.Here.Leading.Centre
    let works (x: float[]) =
        let y, seed = Domain.inY domain centre, domain.Scenarios[0]
        let solved = if Layout.hasSolver domain.Replies then OwnSolver.respond seed x y else Done(Some y)
        Ask.both (Wall.isClear seed x y) solved
        |> Ask.map (fun (isClear, answer) -> isClear && answer.IsSome)
    Domain.walled works centre proposal.Joint domain
    |> Ask.map (fun (walled, isFirst) -> { (if isFirst then state else shrunk) with Domain = walled })

/// Tries a proposal, and adjusts the trust region by how much of its predicted reduction it achieved. `tolerance` is a
/// negligible gain.
let run
    (context: Context)
    (tolerance: float)
    (proposal: JointStep)
    (predicted: float)
    (state: Modelled)
    : Ask<Modelled> =
    let length, noiseBound =
        Vec.largest (Vec.subtract proposal.Joint proposal.Settling), 2.0 * Modelled.valueNoise state
    let sensitivity = Vec.norm (Domain.inY state.Domain (LevelModel.cost state.Here.Leading).Gradient)
    let height = Modelled.merit state
    let gainOf (pair: ModelPair) =
        if pair.Following.Ending.IsSolved then
            height (Modelled.settled state proposal) - height (LevelModel.values pair.Leading)
        else
            -infinity
    let isAcceptable (pair: ModelPair) =
        gainOf pair >= TrustRadius.Poor * predicted - noiseBound
    let shrunk = {
        state with
            Trust.Radius = TrustRadius.shrunk length state.Trust.Radius
            Trust.Rejected = state.Trust.Rejected + 1
    }
    ask {
        match!
            evaluate
                context
                (min (StepCloseness * length) (predicted / (sensitivity + System.Double.Epsilon)))
                state
                proposal
        with
        | None -> return! failed proposal shrunk state
        | Some reached ->
            let! inside =
                restored
                    (Context.part -3 context)
                    (if proposal.Slack <= Complementarity.Tie then Returns else 0)
                    state
                    reached
            match List.tryFind isAcceptable [ inside; reached ] with
            | None -> return shrunk
            | Some pair ->
                let gain = gainOf pair
                let radius = TrustRadius.next ((gain + noiseBound) / abs predicted) length state.Trust.Radius
                return {
                    Modelled.accept gain pair state with
                        Trust.Radius = radius
                        Trust.Idle =
                            if gain > max tolerance noiseBound && state.Trust.Radius > Collapsed then
                                0
                            else
                                state.Trust.Idle + 1
                }
    }
